/** What each kind of device needs on the host, beyond what its options ask for, to come to or go from a running guest. */
import {
  chainOf,
  type DeviceKind,
  type DeviceOf,
  type Disk,
  type DomainDefinition,
  elementName,
  isUsbCompanion,
  type SomeDevice,
  setChain,
} from "@virtbus/conf";
import { needsPlug } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import { closeSpares, holdLocks, holdLocksFor, openChain } from "../block/graph.js";
import { chainToNote } from "../guest/notes.js";
import type { Live } from "../history/scope.js";
import { returnToHost, takeFromHost } from "../passthrough/hotplug.js";
import { isFunction } from "../passthrough/wanted.js";

interface Lifecycle<T> {
  /** What keeps this one from being plugged or unplugged. */
  obstacle?(device: T): string | false;
  /** The device is in the live definition, and not yet in QEMU. */
  prepare?(live: Live, device: T): Promise<void>;
  /** Refuses to take it away now. */
  requireIdle?(live: Live, device: T): void;
  /** The device is in neither any more. It is also called after a `prepare` that failed or was cut short. */
  release?(live: Live, device: T): Promise<void>;
}

/** Locks and opens a disk's images, beside those that the guest has. */
export async function openDisk(live: Live, disk: Disk): Promise<void> {
  const { domains, domain, qemu, run } = live;
  const chain = await qemu.images.resolve(disk);
  if (chain.length === 0) return;
  const { definition } = run.guest;
  const having = (disks: Disk[]): DomainDefinition => ({
    ...definition,
    devices: { ...definition.devices, disks },
  });
  const alone = having([disk]);
  await holdLocksFor(live, having([...new Set([...definition.devices.disks, disk])]), []);
  await domains.history?.beforeLaunch(domain, alone);
  qemu.images.noteFormats(alone);
  setChain(disk, await openChain(live, chain, disk.driver, disk.readonly));
}

export async function closeDisk(live: Live, disk: Disk): Promise<void> {
  const { notes } = live.run.guest;
  notes.spares.push(
    chainToNote(
      notes,
      chainOf(disk).filter(({ index }) => index !== undefined),
    ),
  );
  await closeSpares(live);
}

export function requireNoJob({ run }: Live, { target }: Disk): void {
  if (run.guest.notes.jobs.some(({ disk }) => disk === target.dev))
    throw virtError("OPERATION_FAILED", `disk '${target.dev}' is in an active block job`);
}

const virtioPort = ({ target }: { target: { type?: string } }): string | false =>
  target.type !== "virtio" && `target type '${target.type ?? "serial"}'`;

const LIFECYCLES: { [Kind in DeviceKind]?: Lifecycle<DeviceOf<Kind>> } = {
  controllers: {
    obstacle: (controller) =>
      (!["scsi", "virtio-serial", "usb"].includes(controller.type) ||
        isUsbCompanion(controller) ||
        controller.model === "none") &&
      `'${controller.type}' controller`,
  },
  hubs: {},
  disks: {
    obstacle: ({ target: { bus } }) => !["virtio", "scsi", "usb"].includes(bus) && `disk bus '${bus}'`,
    prepare: openDisk,
    requireIdle: requireNoJob,
    release: closeDisk,
  },
  leases: { prepare: (live) => holdLocks(live), release: (live) => holdLocks(live) },
  interfaces: {
    async prepare(live, nic) {
      if (needsPlug(nic)) Object.assign(nic, await live.domains.plugs.plugMore(live.run.identity, nic));
      if (isFunction(nic)) await takeFromHost(live, nic);
    },
    async release(live, nic) {
      if (isFunction(nic)) await returnToHost(live);
      if (needsPlug(nic)) await live.domains.plugs.prune(live.run.guest.definition);
    },
  },
  serials: {
    obstacle: ({ target: { type = "isa-serial" } }) =>
      type !== "usb-serial" && type !== "pci-serial" && `target type '${type}'`,
  },
  consoles: { obstacle: virtioPort },
  channels: { obstacle: virtioPort },
  inputs: {
    obstacle: ({ type, bus = type === "tablet" ? "usb" : "ps2" }) =>
      type === "evdev" ? "input type 'evdev'" : bus === "ps2" && type !== "passthrough" && "input bus 'ps2'",
  },
  hostDevices: {
    obstacle: ({ address }) => address?.type === "unassigned" && "a device with address type 'unassigned'",
    prepare: takeFromHost,
    release: returnToHost,
  },
  redirections: {},
  watchdogs: { obstacle: ({ model }) => model !== "i6300esb" && `watchdog model '${model}'` },
  rngs: {},
  sharedMemories: {},
  memories: {},
  vsocks: {},
};

/** A kind's lifecycle, for one device. */
export function lifecycleOf<Kind extends DeviceKind>({
  kind,
  device,
}: SomeDevice<Kind>): {
  obstacle: string | false;
  requireIdle(live: Live): void;
  prepare(live: Live): Promise<void>;
  release(live: Live): Promise<void>;
} {
  const own: Lifecycle<DeviceOf<Kind>> | undefined = LIFECYCLES[kind];
  return {
    obstacle: own ? (own.obstacle?.(device) ?? false) : `device '${elementName(kind)}'`,
    requireIdle: (live) => own?.requireIdle?.(live, device),
    prepare: async (live) => own?.prepare?.(live, device),
    release: async (live) => own?.release?.(live, device),
  };
}
