import { virtError } from "@virtbus/protocol";
import type { QemuGuest } from "../guest/guest.js";
import type { QmpReturn } from "../qmp/commands.js";
import type { Monitor } from "../qmp/monitor.js";

const TOPOLOGY = ["socket-id", "die-id", "cluster-id", "core-id", "thread-id"];

/** A place for each vCPU, by its number. One that is filled has a path. */
export async function vcpuSockets(monitor: Monitor): Promise<QmpReturn<"query-hotpluggable-cpus">> {
  return (await monitor.execute("query-hotpluggable-cpus")).sort(
    (one, other) => TOPOLOGY.map((key) => (one.props[key] ?? 0) - (other.props[key] ?? 0)).find(Boolean) ?? 0,
  );
}

export async function presentVcpus(monitor: Monitor): Promise<number[]> {
  return (await vcpuSockets(monitor)).flatMap((socket, id) => (socket["qom-path"] ? id : []));
}

export async function plugVcpus(monitor: Monitor, ids: number[]): Promise<void> {
  const sockets = ids.length > 0 ? await vcpuSockets(monitor) : [];
  for (const id of ids) {
    const socket = sockets[id];
    if (!socket) throw virtError("INTERNAL_ERROR", `QEMU has no place for vCPU ${id}`);
    await monitor.execute("device_add", { driver: socket.type, id: `vcpu${id}`, ...socket.props });
  }
}

/** In the order of the vCPUs' numbers. */
export function vcpuThreadsIn(cpus: QmpReturn<"query-cpus-fast">): number[] {
  return cpus.toSorted((one, other) => one["cpu-index"] - other["cpu-index"]).map((cpu) => cpu["thread-id"]);
}

/** Without KVM, QEMU goes on using what it freed of an unplugged vCPU whenever the guest's memory map changes. */
export function isFragile({ definition, notes }: QemuGuest): boolean {
  return definition.type !== "kvm" && (notes.spentVcpus ?? 0) > 0;
}
