import type { Cgroup } from "./cgroup.js";

/** In nanoseconds. */
export interface CpuTime {
  total: bigint;
  user: bigint;
  system: bigint;
  /** By the number of the host's CPU, where that is counted. */
  perCpu?: bigint[];
}

/** In bytes. A limit is Infinity if there is none. */
export interface MemoryUsage {
  limit: number;
  used: number;
  /** The part of `used` that is files' content, and of that the part in RAM file systems. */
  cached: number;
  shared: number;
  swapLimit: number;
  swapUsed: number;
}

export interface IoCounters {
  readRequests: bigint;
  readBytes: bigint;
  writeRequests: bigint;
  writeBytes: bigint;
}

/** Reads a file of "name number" lines. */
function figures(cgroup: Cgroup, file: string): (name: string) => bigint {
  const text = cgroup.read(file) ?? "";
  return (name) => BigInt(text.match(new RegExp(`^${name} (\\d+)$`, "m"))?.[1] ?? 0);
}

export function cgroupCpuTime(cgroup: Cgroup): CpuTime {
  if (cgroup.version === 2) {
    const stat = figures(cgroup, "cpu.stat");
    return {
      total: stat("usage_usec") * 1000n,
      user: stat("user_usec") * 1000n,
      system: stat("system_usec") * 1000n,
    };
  }
  const counter = (name: string): bigint => BigInt(cgroup.read(`cpuacct.${name}`) ?? 0);
  return {
    total: counter("usage"),
    user: counter("usage_user"),
    system: counter("usage_sys"),
    perCpu: cgroup.read("cpuacct.usage_percpu")?.match(/\d+/g)?.map(BigInt),
  };
}

export function cgroupMemory(cgroup: Cgroup): MemoryUsage {
  const stat = figures(cgroup, "memory.stat");
  const bytes = (name: string): number => Number(cgroup.read(`memory.${name}`) ?? 0);
  const limitIn = (name: string): number => {
    const value = Number(cgroup.read(`memory.${name}`));
    return Number.isSafeInteger(value) ? value : Number.POSITIVE_INFINITY;
  };
  if (cgroup.version === 2) {
    return {
      ...{
        limit: limitIn("max"),
        used: bytes("current"),
        cached: Number(stat("file")),
        shared: Number(stat("shmem")),
      },
      ...{ swapLimit: limitIn("swap.max"), swapUsed: bytes("swap.current") },
    };
  }
  const [limit, withSwap] = [limitIn("limit_in_bytes"), limitIn("memsw.limit_in_bytes")];
  return {
    ...{
      limit,
      used: bytes("usage_in_bytes"),
      cached: Number(stat("total_cache")),
      shared: Number(stat("total_shmem")),
    },
    ...{
      swapLimit: Number.isFinite(withSwap) ? withSwap - limit : withSwap,
      swapUsed: Number(stat("total_swap")),
    },
  };
}

export const NO_IO: IoCounters = { readRequests: 0n, readBytes: 0n, writeRequests: 0n, writeBytes: 0n };

/** By the device's number: "8:0". */
export function cgroupIo(cgroup: Cgroup): Map<string, IoCounters> {
  const devices = new Map<string, IoCounters>();
  const collect = (file: string, pattern: RegExp, counter: keyof IoCounters): void => {
    for (const [, device = "", value = 0] of (cgroup.read(file) ?? "").matchAll(pattern))
      devices.set(device, { ...NO_IO, ...devices.get(device), [counter]: BigInt(value) });
  };
  if (cgroup.version === 2) {
    const names = {
      rios: "readRequests",
      rbytes: "readBytes",
      wios: "writeRequests",
      wbytes: "writeBytes",
    } as const;
    for (const [name, counter] of Object.entries(names))
      collect("io.stat", new RegExp(`^(\\S+).* ${name}=(\\d+)`, "gm"), counter);
    return devices;
  }
  for (const [way, pattern] of [
    ["read", /^(\S+) Read (\d+)/gm],
    ["write", /^(\S+) Write (\d+)/gm],
  ] as const) {
    collect("blkio.throttle.io_serviced_recursive", pattern, `${way}Requests`);
    collect("blkio.throttle.io_service_bytes_recursive", pattern, `${way}Bytes`);
  }
  return devices;
}
