import { readdirSync, readFileSync } from "node:fs";
import { machine } from "node:os";
import { hasCode } from "./libc.js";
import { NS_PER_TICK, parseRangeList } from "./process-stats.js";

export interface HostCpu {
  id: number;
  socket: number;
  core: number;
  /** The threads of its core, as the kernel lists them. */
  siblings: string;
}

export interface NumaCell {
  id: number;
  cpus: HostCpu[];
  memoryKib: number;
}

export interface Machine {
  arch: string;
  vendor: string | undefined;
  mhz: number;
  memoryKib: number;
  cells: NumaCell[];
  sockets: number;
  /** In each socket. */
  cores: number;
  /** In each core. */
  threads: number;
  /** The ways in which the host can sleep. */
  sleepStates: ("mem" | "disk" | "hybrid")[];
  hasIommu: boolean;
}

const CPUS = "/sys/devices/system/cpu";
const NODES = "/sys/devices/system/node";
const VENDORS: Record<string, string> = { GenuineIntel: "Intel", AuthenticAMD: "AMD", HygonGenuine: "Hygon" };

/** Kernels differ in what they show, so an absent file reads as empty. */
function read(path: string): string {
  try {
    return readFileSync(path, "utf8").trim();
  } catch (error) {
    if (hasCode(error, "ENOENT", "EACCES")) return "";
    throw error;
  }
}

function hasEntries(directory: string): boolean {
  try {
    return readdirSync(directory).length > 0;
  } catch {
    return false;
  }
}

/** libvirt's name for a CPUID vendor string. */
export function vendorName(cpuid: string): string | undefined {
  return VENDORS[cpuid];
}

/** The host CPU's features, by the kernel's names. */
export function cpuFlags(): string[] {
  return (
    read("/proc/cpuinfo")
      .match(/^flags\s*: (.*)/m)?.[1]
      ?.split(" ") ?? []
  );
}

export function onlineCpus(): number[] {
  return parseRangeList(read(`${CPUS}/online`));
}

export function presentCpuCount(): number {
  return (parseRangeList(read(`${CPUS}/present`)).at(-1) ?? 0) + 1;
}

/** The memory figures in KiB of one cell or of the whole host, by the kernel's names. Empty if there is no such cell. */
export function memoryFigures(cell?: number): Map<string, number> {
  const whole = cell === undefined || (cell === 0 && !read(`${NODES}/online`));
  const lines = read(whole ? "/proc/meminfo" : `${NODES}/node${cell}/meminfo`).matchAll(/(\w+):\s+(\d+) kB/g);
  return new Map([...lines].map(([, name = "", kib]) => [name, Number(kib)]));
}

/** The time in nanoseconds that one CPU, or all, spent in each way. */
export function cpuTimes(cpu?: number): Record<"kernel" | "user" | "idle" | "iowait", bigint> | undefined {
  const line = read("/proc/stat").match(new RegExp(`^cpu${cpu ?? ""} +(.*)`, "m"))?.[1];
  if (!line) return undefined;
  const [user = 0n, nice = 0n, system = 0n, idle = 0n, iowait = 0n, irq = 0n, softirq = 0n] = line
    .split(" ")
    .map((ticks) => BigInt(ticks) * NS_PER_TICK);
  return { kernel: system + irq + softirq, user: user + nice, idle, iowait };
}

function sleepStates(): Machine["sleepStates"] {
  const offered = read("/sys/power/state").split(" ");
  const states = (["mem", "disk"] as const).filter((state) => offered.includes(state));
  return states.includes("disk") && /\bsuspend\b/.test(read("/sys/power/disk"))
    ? [...states, "hybrid"]
    : states;
}

export function describeMachine(): Machine {
  const cpus = onlineCpus().map((id) => ({
    id,
    socket: Math.max(0, Number(read(`${CPUS}/cpu${id}/topology/physical_package_id`))),
    core: Number(read(`${CPUS}/cpu${id}/topology/core_id`)),
    siblings: read(`${CPUS}/cpu${id}/topology/thread_siblings_list`) || String(id),
  }));
  const cells = parseRangeList(read(`${NODES}/online`) || "0").map((id) => {
    const members = parseRangeList(
      read(`${NODES}/node${id}/cpulist`) || (id === 0 ? read(`${CPUS}/online`) : ""),
    );
    return {
      id,
      cpus: cpus.filter((cpu) => members.includes(cpu.id)),
      memoryKib: memoryFigures(id).get("MemTotal") ?? 0,
    };
  });
  const sockets = new Set(cpus.map((cpu) => cpu.socket)).size;
  const cores = new Set(cpus.map((cpu) => cpu.siblings)).size;
  // Clients multiply the three. Where cores differ, a flat shape keeps the product right.
  const regular = cores % sockets === 0 && cpus.length % cores === 0;
  const cpuinfo = read("/proc/cpuinfo");
  return {
    arch: machine(),
    vendor: vendorName(cpuinfo.match(/^vendor_id\s*: (.*)/m)?.[1] ?? ""),
    mhz: Number(cpuinfo.match(/^cpu MHz\s*: (\d+)/m)?.[1] ?? 0),
    memoryKib: memoryFigures().get("MemTotal") ?? 0,
    cells,
    sockets: regular ? sockets : 1,
    cores: regular ? cores / sockets : cpus.length,
    threads: regular ? cpus.length / cores : 1,
    sleepStates: sleepStates(),
    hasIommu: hasEntries("/sys/kernel/iommu_groups"),
  };
}
