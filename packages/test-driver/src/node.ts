import { hostname as realHostname } from "node:os";
import { firstVcpus } from "@virtbus/conf";
import { cpuMap, type Domains } from "@virtbus/lifecycle";
import { type Handlers, type Node, type NodeStatsReply, virtError } from "@virtbus/protocol";
import { HOST_ARCH } from "./machines.js";
import { cpuTimeAfter, NS_PER_MS } from "./usage.js";

export interface HostSettings {
  /** By default that of the real host. */
  hostname?: string;
  /** By default 64 GiB. */
  memoryKib?: number;
  /** By default 16. */
  cpus?: number;
}

/** It has one NUMA cell, with one socket. */
export type SimulatedHost = Required<HostSettings>;

/** As many as a CPU map of libvirt's can hold. */
const MAX_CPUS = 16_384;
const MHZ = 1400;

export function simulatedHost({
  hostname = realHostname(),
  memoryKib = 64 * 1024 ** 2,
  cpus = 16,
}: HostSettings): SimulatedHost {
  if (!Number.isSafeInteger(memoryKib) || memoryKib < 1)
    throw virtError("INVALID_ARG", `a simulated host cannot have ${memoryKib} KiB of memory`);
  if (!Number.isInteger(cpus) || cpus < 1 || cpus > MAX_CPUS)
    throw virtError("INVALID_ARG", `a simulated host has from 1 to ${MAX_CPUS} CPUs, not ${cpus}`);
  return { hostname, memoryKib, cpus };
}

function figures(all: Record<string, bigint>, limit: number): NodeStatsReply {
  const stats = Object.entries(all).map(([field, value]) => ({ field, value }));
  return { stats: stats.slice(0, limit), count: stats.length };
}

export function nodeHandlers(
  { hostname, memoryKib, cpus }: SimulatedHost,
  { registry }: Domains,
): Handlers<typeof Node, unknown> {
  const bootedAt = performance.now();

  /** What the running domains leave. They may take more than there is. */
  function freeKib(cell = 0): bigint {
    if (cell !== 0) throw virtError("INVALID_ARG", `the simulated host has no NUMA cell ${cell}`);
    const taken = registry.all().reduce((sum, { run }) => sum + (run?.live.memoryKib ?? 0), 0);
    return BigInt(Math.max(0, memoryKib - taken));
  }

  return {
    connectGetHostname: () => ({ text: hostname }),

    nodeGetInfo: () => ({
      ...{ model: HOST_ARCH, memoryKib: BigInt(memoryKib), cpus, mhz: MHZ },
      ...{ nodes: 1, sockets: 1, cores: cpus, threads: 1 },
    }),

    nodeGetFreeMemory: () => ({ bytes: freeKib() * 1024n }),

    nodeGetCellsFreeMemory: ({ first, limit }) => ({ freeBytes: [freeKib(first) * 1024n].slice(0, limit) }),

    nodeGetMemoryStats: ({ cell, limit }) =>
      figures({ total: BigInt(memoryKib), free: freeKib(Math.max(cell, 0)) }, limit),

    nodeGetCPUStats({ cpu, limit }) {
      if (cpu >= cpus) throw virtError("INVALID_ARG", `the simulated host has no CPU ${cpu}`);
      const [upMs, count] = [BigInt(Math.floor(performance.now() - bootedAt)), cpu < 0 ? cpus : 1];
      const { total, user, system } = cpuTimeAfter(upMs, count);
      return figures(
        { kernel: system, user, idle: upMs * NS_PER_MS * BigInt(count) - total, iowait: 0n },
        limit,
      );
    },

    nodeGetCPUMap: ({ needMap }) => ({
      map: cpuMap(firstVcpus(cpus), needMap ? Math.ceil(cpus / 8) : 0),
      online: cpus,
      present: cpus,
    }),

    nodeGetSecurityModel: () => ({ model: "none", doi: "0" }),
  };
}
