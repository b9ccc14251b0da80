import {
  cpusIn,
  type DomainDefinition,
  enabledVcpus,
  firstVcpus,
  formatCpuList,
  numaTunables,
} from "@virtbus/conf";
import { onlineCpus, presentCpuCount } from "@virtbus/host";
import { changeDomain, cpuMap, cpusOfMap, type Domains, parsed, Tuner } from "@virtbus/lifecycle";
import {
  AffectFlag,
  type DomainPlacement,
  type DomainRef,
  type Handlers,
  type PinRequest,
  param,
  virtError,
} from "@virtbus/protocol";
import { ioThreadIds } from "../command-line/devices/placement.js";
import type { QemuGuest } from "../guest/guest.js";
import { setStatsPeriod } from "../guest/usage.js";
import { requireIoThread } from "./io-threads.js";
import { pinOf, type ThreadKind } from "./threads.js";

function requireThread(definition: DomainDefinition, kind: ThreadKind, id: number, live: boolean): void {
  if (kind === "iothread") requireIoThread(definition, id);
  if (kind !== "vcpu" || (live ? enabledVcpus(definition) : firstVcpus(definition.vcpu.count)).includes(id))
    return;
  throw virtError("INVALID_ARG", `vcpu ${id} is out of range of ${live ? "live" : "persistent"} cpu count`);
}

function setIoThreads(definition: DomainDefinition, ids: number[]): void {
  const { cpuTuning, ioThreadIds: given } = definition;
  const threads = ids.map((id) => given?.threads.find((thread) => thread.id === id) ?? { id });
  definition.ioThreads = ids.length || undefined;
  definition.ioThreadIds = ids.length > 0 ? { ...given, threads } : undefined;
  if (cpuTuning) cpuTuning.ioThreadPins = cpuTuning.ioThreadPins?.filter(({ id }) => ids.includes(id));
}

function withIoThread(definition: DomainDefinition, id: number): number[] {
  const ids = ioThreadIds(definition);
  if (id === 0 || ids.includes(id))
    throw virtError("INVALID_ARG", `IOThread id '${id}' is 0, or already in use`);
  return [...ids, id];
}

function withoutIoThread(definition: DomainDefinition, id: number): number[] {
  requireThread(definition, "iothread", id, false);
  const { disks, controllers } = definition.devices;
  if ([...disks, ...controllers].some(({ driver }) => driver?.ioThread === id))
    throw virtError(
      "INVALID_ARG",
      `cannot remove IOThread ${id} since it is being used by a disk or controller`,
    );
  return ioThreadIds(definition).filter((other) => other !== id);
}

function balloonOf({ devices: { balloon } }: DomainDefinition): NonNullable<typeof balloon> {
  if (balloon?.model.startsWith("virtio")) return balloon;
  throw virtError("INTERNAL_ERROR", "No memory balloon device configured, can not set the collection period");
}

export function placementHandlers(domains: Domains<QemuGuest>): Handlers<typeof DomainPlacement, unknown> {
  const tuner = new Tuner(domains);

  function pin(kind: ThreadKind, { dom, id, map, flags }: PinRequest): Promise<void> {
    const cpuset = formatCpuList(cpusOfMap(map));
    if (!cpuset) throw virtError("INVALID_ARG", "Empty cpu list for pinning");
    const told = param.text(`cputune.${kind}pin${kind === "emulator" ? "" : id}`, cpuset);
    const change = (definition: DomainDefinition, live: boolean): Pick<DomainDefinition, "cpuTuning"> => {
      requireThread(definition, kind, id, live);
      const { cpuTuning } = definition;
      if (kind === "emulator") return { cpuTuning: { ...cpuTuning, emulatorPin: cpuset } };
      const key = kind === "vcpu" ? "vcpuPins" : "ioThreadPins";
      const others = cpuTuning?.[key]?.filter((one) => one.id !== id) ?? [];
      return { cpuTuning: { ...cpuTuning, [key]: [...others, { id, cpuset }] } };
    };
    return tuner.tune(dom, flags, `${kind} pin`, change, [told]);
  }

  const selected = (dom: DomainRef, flags: number): DomainDefinition =>
    parsed(domains.registry.get(dom).selected(flags));

  function mapOf(definition: DomainDefinition, kind: ThreadKind, id: number, bytes: number): Uint8Array {
    const cpuset = pinOf(definition, kind, id);
    return cpuMap(cpuset === undefined ? onlineCpus() : cpusIn(cpuset), bytes);
  }

  return {
    domainPinVcpuFlags: (request) => pin("vcpu", request),
    domainPinVcpu: (request) => pin("vcpu", { ...request, flags: AffectFlag.LIVE }),
    domainPinEmulator: (request) => pin("emulator", { ...request, id: 0 }),
    domainPinIOThread: (request) => pin("iothread", request),

    domainGetVcpuPinInfo({ dom, limit, mapLength, flags }) {
      const definition = selected(dom, flags);
      const ids = firstVcpus(Math.min(definition.vcpu.count, Math.max(limit, 0)));
      return {
        maps: Buffer.concat(ids.map((id) => mapOf(definition, "vcpu", id, mapLength))),
        count: ids.length,
      };
    },
    domainGetEmulatorPinInfo: ({ dom, mapLength, flags }) => ({
      maps: mapOf(selected(dom, flags), "emulator", 0, mapLength),
      count: 1,
    }),
    domainGetIOThreadInfo({ dom, flags }) {
      const [definition, bytes] = [selected(dom, flags), Math.ceil(presentCpuCount() / 8)];
      const threads = ioThreadIds(definition).map((id) => ({
        id,
        map: mapOf(definition, "iothread", id, bytes),
      }));
      return { threads, count: threads.length };
    },

    domainAddIOThread: ({ dom, id, flags }) =>
      changeDomain(domains, dom, flags, "add I/O thread", {
        config: (definition) => setIoThreads(definition, withIoThread(definition, id)),
        async live({ guest: { definition, monitor, limits } }) {
          const ids = withIoThread(definition, id);
          await monitor.execute("object-add", { "qom-type": "iothread", id: `iothread${id}` });
          setIoThreads(definition, ids);
          await limits.placeThreads();
        },
      }),
    domainDelIOThread: ({ dom, id, flags }) =>
      changeDomain(domains, dom, flags, "delete I/O thread", {
        config: (definition) => setIoThreads(definition, withoutIoThread(definition, id)),
        async live({ guest: { definition, monitor } }) {
          const ids = withoutIoThread(definition, id);
          await monitor.execute("object-del", { id: `iothread${id}` });
          setIoThreads(definition, ids);
        },
      }),

    domainGetNumaParameters: tuner.getter(numaTunables),
    domainSetNumaParameters: tuner.setter("NUMA parameters", numaTunables),

    domainSetMemoryStatsPeriod({ dom, seconds, flags }) {
      if (seconds < 0) throw virtError("INVALID_ARG", "the period must not be negative");
      const note = (definition: DomainDefinition): void => {
        balloonOf(definition).statsPeriod = seconds || undefined;
      };
      return changeDomain(domains, dom, flags, "set memory stats period", {
        config: note,
        async live({ guest: { definition, monitor } }) {
          await setStatsPeriod(monitor, balloonOf(definition), seconds);
          note(definition);
        },
      });
    },
  };
}
