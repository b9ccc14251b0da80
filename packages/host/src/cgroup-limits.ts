import { virtError } from "@virtbus/protocol";
import type { Cgroup, CgroupVersion } from "./cgroup.js";
import { cgroupMemory } from "./cgroup-usage.js";
import { systemError } from "./libc.js";

export interface DeviceLimits {
  weight?: number;
  readIops?: number;
  writeIops?: number;
  readBytes?: number;
  writeBytes?: number;
}

/** What is left out is as the kernel has it by default. */
export interface CgroupLimits {
  memoryBytes?: number;
  softMemoryBytes?: number;
  memoryAndSwapBytes?: number;
  cpuShares?: number;
  cpuPeriodUs?: number;
  cpuQuotaUs?: number;
  cpus?: number[];
  /** The NUMA nodes that its memory comes from. */
  nodes?: number[];
  ioWeight?: number;
  /** By the device's number: "8:0". */
  devices?: Record<string, DeviceLimits>;
}

export interface CgroupWrite {
  /** For errors. */
  what: string;
  /** The first of these that the kernel has. */
  files: string[];
  value: string;
}

const setting = (what: string, files: string | string[], value: string | number): CgroupWrite => ({
  what,
  files: [files].flat(),
  value: String(value),
});

const PERIOD_US = 100_000;
const SWAP_FILE_V1 = "memory.memsw.limit_in_bytes";

const THROTTLES = [
  { key: "readIops", v1: "read_iops", v2: "riops" },
  { key: "writeIops", v1: "write_iops", v2: "wiops" },
  { key: "readBytes", v1: "read_bps", v2: "rbps" },
  { key: "writeBytes", v1: "write_bps", v2: "wbps" },
] as const;

function settingsV1(limits: CgroupLimits, devices: string[]): CgroupWrite[] {
  return [
    setting("memory limit", "memory.limit_in_bytes", limits.memoryBytes ?? -1),
    setting("swap limit", SWAP_FILE_V1, limits.memoryAndSwapBytes ?? -1),
    setting("soft memory limit", "memory.soft_limit_in_bytes", limits.softMemoryBytes ?? -1),
    setting("CPU shares", "cpu.shares", limits.cpuShares ?? 1024),
    setting("CPU period", "cpu.cfs_period_us", limits.cpuPeriodUs ?? PERIOD_US),
    setting("CPU quota", "cpu.cfs_quota_us", limits.cpuQuotaUs ?? -1),
    setting("block I/O weight", ["blkio.bfq.weight", "blkio.weight"], limits.ioWeight ?? 100),
    ...devices.flatMap((device) => {
      const own = limits.devices?.[device];
      return [
        setting(
          "block I/O weight",
          ["blkio.bfq.weight_device", "blkio.weight_device"],
          `${device} ${own?.weight ?? 0}`,
        ),
        ...THROTTLES.map(({ key, v1 }) =>
          setting("block I/O limit", `blkio.throttle.${v1}_device`, `${device} ${own?.[key] ?? 0}`),
        ),
      ];
    }),
  ];
}

function settingsV2(limits: CgroupLimits, devices: string[]): CgroupWrite[] {
  const { memoryBytes, memoryAndSwapBytes } = limits;
  const weights = ["io.bfq.weight", "io.weight"];
  return [
    setting("memory limit", "memory.max", memoryBytes ?? "max"),
    setting(
      "swap limit",
      "memory.swap.max",
      memoryAndSwapBytes ? memoryAndSwapBytes - (memoryBytes ?? 0) : "max",
    ),
    setting("soft memory limit", "memory.high", limits.softMemoryBytes ?? "max"),
    setting("CPU shares", "cpu.weight", limits.cpuShares ?? 100),
    setting("CPU quota", "cpu.max", `${limits.cpuQuotaUs ?? "max"} ${limits.cpuPeriodUs ?? PERIOD_US}`),
    setting("block I/O weight", weights, limits.ioWeight ?? 100),
    ...devices.flatMap((device) => {
      const own = limits.devices?.[device];
      const throttles = THROTTLES.map(({ key, v2 }) => `${v2}=${own?.[key] ?? "max"}`);
      return [
        setting("block I/O weight", weights, `${device} ${own?.weight ?? "default"}`),
        setting("block I/O limit", "io.max", `${device} ${throttles.join(" ")}`),
      ];
    }),
  ];
}

/** What takes a group from one set of limits to another. A controller is only needed if its limits change. */
export function limitWrites(version: CgroupVersion, from: CgroupLimits, to: CgroupLimits): CgroupWrite[] {
  const devices = Object.keys({ ...from.devices, ...to.devices });
  const settings = version === 1 ? settingsV1 : settingsV2;
  const before = settings(from, devices);
  const writes = settings(to, devices).filter(({ value }, index) => value !== before[index]?.value);
  if (to.cpus && to.cpus.join() !== from.cpus?.join())
    writes.push(setting("CPU set", "cpuset.cpus", to.cpus.join()));
  if (to.nodes && to.nodes.join() !== from.nodes?.join()) {
    if (version === 1) writes.push(setting("NUMA nodes", "cpuset.memory_migrate", 1));
    writes.push(setting("NUMA nodes", "cpuset.mems", to.nodes.join()));
  }
  // At no moment may the limit of memory be above that of memory and swap, so when it grows it comes second.
  const grows = (to.memoryBytes ?? Number.POSITIVE_INFINITY) > (from.memoryBytes ?? Number.POSITIVE_INFINITY);
  const isFirst = ({ files }: CgroupWrite): number => Number(grows && files[0] === SWAP_FILE_V1);
  return writes.sort((one, other) => isFirst(other) - isFirst(one));
}

/** The kernel would kill processes to get under such a limit, or refuse it without saying why. */
function requireRoom(cgroup: Cgroup, limit: number): void {
  const { used, cached, shared } = cgroupMemory(cgroup);
  const [needed, given] = [used - cached + shared, limit].map((bytes) => Math.ceil(bytes / 1024));
  if (used - cached + shared > limit)
    throw virtError("OPERATION_FAILED", `cannot limit memory to ${given} KiB while ${needed} KiB are in use`);
}

function writeSetting(cgroup: Cgroup, { what, files, value }: CgroupWrite): void {
  const file = files.find((name) => cgroup.has(name));
  if (!file)
    throw virtError(
      "OPERATION_UNSUPPORTED",
      `cannot set the ${what}: this host's cgroups have no ${files.join(" or ")}`,
    );
  try {
    cgroup.write(file, value);
  } catch (error) {
    throw systemError(`Unable to set the ${what}: ${file} did not take '${value}'`, error);
  }
}

/** Makes all the changes, or none. */
export function changeLimits(cgroup: Cgroup, from: CgroupLimits, to: CgroupLimits): void {
  if (to.memoryBytes && to.memoryBytes !== from.memoryBytes) requireRoom(cgroup, to.memoryBytes);
  try {
    for (const write of limitWrites(cgroup.version, from, to)) writeSetting(cgroup, write);
  } catch (error) {
    for (const write of limitWrites(cgroup.version, to, from)) {
      try {
        writeSetting(cgroup, write);
      } catch {
        // What could not be set has not changed either.
      }
    }
    throw error;
  }
}
