import { hostname } from "node:os";
import { cpuTimes, describeMachine, memoryFigures, onlineCpus, presentCpuCount } from "@virtbus/host";
import { type Handlers, type Node, type NodeStatsReply, virtError } from "@virtbus/protocol";

/** One bit for each CPU, lowest first. */
/** libvirt's own limit on the map of one vCPU, in bytes. */
const MAX_CPU_MAP = 2048;

export function cpusOfMap(map: Uint8Array): number[] {
  return [...map.subarray(0, MAX_CPU_MAP)].flatMap((byte, at) =>
    [0, 1, 2, 3, 4, 5, 6, 7].flatMap((bit) => (byte & (1 << bit) ? at * 8 + bit : [])),
  );
}

export function cpuMap(cpus: number[], bytes: number): Uint8Array {
  if (bytes < 0 || bytes > MAX_CPU_MAP)
    throw virtError("INVALID_ARG", `a CPU map cannot have ${bytes} bytes`);
  const map = new Uint8Array(bytes);
  for (const cpu of cpus) if (cpu >> 3 < bytes) map[cpu >> 3] = (map[cpu >> 3] ?? 0) | (1 << (cpu & 7));
  return map;
}

const freeBytes = (cell?: number): bigint => BigInt(memoryFigures(cell).get("MemFree") ?? 0) * 1024n;

function statsReply(values: [string, bigint][], limit: number): NodeStatsReply {
  return { stats: values.slice(0, limit).map(([field, value]) => ({ field, value })), count: values.length };
}

/** What every hypervisor says of its host. */
export const nodeHandlers: Handlers<typeof Node, unknown> = {
  connectGetHostname: () => ({ text: hostname() }),

  nodeGetInfo() {
    const { arch, memoryKib, mhz, cells, sockets, cores, threads } = describeMachine();
    // Sockets are counted in each cell, which only works out if they divide evenly.
    const nodes = sockets % cells.length === 0 ? cells.length : 1;
    const cpus = sockets * cores * threads;
    return {
      model: arch,
      memoryKib: BigInt(memoryKib),
      cpus,
      mhz,
      nodes,
      sockets: sockets / nodes,
      cores,
      threads,
    };
  },

  nodeGetFreeMemory: () => ({ bytes: freeBytes() }),

  nodeGetCellsFreeMemory({ first, limit }) {
    const cells = describeMachine().cells.filter(({ id }) => id >= first);
    if (cells.length === 0) throw virtError("INVALID_ARG", `start cell ${first} out of range`);
    return { freeBytes: cells.slice(0, limit).map(({ id }) => freeBytes(id)) };
  },

  nodeGetCPUStats({ cpu, limit }) {
    const times = cpuTimes(cpu < 0 ? undefined : cpu);
    if (!times) throw virtError("INVALID_ARG", `the host has no online CPU ${cpu}`);
    return statsReply(Object.entries(times), limit);
  },

  nodeGetMemoryStats({ cell, limit }) {
    const figures = memoryFigures(cell < 0 ? undefined : cell);
    if (figures.size === 0) throw virtError("INVALID_ARG", `the host has no NUMA cell ${cell}`);
    const names = {
      total: "MemTotal",
      free: "MemFree",
      ...(cell < 0 && { buffers: "Buffers", cached: "Cached" }),
    };
    return statsReply(
      Object.entries(names).map(([field, name]) => [field, BigInt(figures.get(name) ?? 0)]),
      limit,
    );
  },

  nodeGetCPUMap({ needMap }) {
    const [online, present] = [onlineCpus(), presentCpuCount()];
    return { map: cpuMap(online, needMap ? Math.ceil(present / 8) : 0), online: online.length, present };
  },

  nodeGetSecurityModel: () => ({ model: "none", doi: "0" }),
};
