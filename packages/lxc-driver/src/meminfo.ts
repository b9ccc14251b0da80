// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { writeFileSync } from "node:fs";
import { type Cgroup, cgroupMemory, type MemoryUsage, memoryFigures } from "@virtbus/host";

/** /proc/meminfo as a container is to see it. `host` is in KiB. Its length never changes. */
export function formatMeminfo(usage: MemoryUsage, host: Map<string, number>): string {
  const kib = (bytes: number): number => Math.floor(bytes / 1024);
  const total = Math.min(kib(usage.limit), host.get("MemTotal") ?? 0);
  const swap = Math.min(kib(usage.swapLimit), host.get("SwapTotal") ?? 0);
  const free = total - kib(usage.used);
  const figures = {
    MemTotal: total,
    MemFree: free,
    MemAvailable: Math.min(free + kib(usage.cached - usage.shared), total),
    Buffers: 0,
    Cached: kib(usage.cached),
    SwapCached: 0,
    SwapTotal: swap,
    SwapFree: swap - kib(usage.swapUsed),
    AnonPages: kib(usage.used - usage.cached),
    Shmem: kib(usage.shared),
    Slab: 0,
    SReclaimable: 0,
  };
  return Object.entries(figures)
    .map(([name, value]) => `${`${name}:`.padEnd(14)}${String(Math.max(value, 0)).padStart(12)} kB\n`)
    .join("");
}

/** In place and in one write, since the container has this very file mounted. Returns the text. */
export function refreshMeminfo(path: string, cgroup: Cgroup, unlessStill?: string): string {
  const text = formatMeminfo(cgroupMemory(cgroup), memoryFigures());
  if (text !== unlessStill) writeFileSync(path, text, { flag: "r+" });
  return text;
}
