import { virtError } from "@virtbus/protocol";
import { bytesPer, toBytes } from "../units.js";
import { int, oneOf, string, uint } from "../xml/scalars.js";
import {
  attribute,
  element,
  type Field,
  fallback,
  leaf,
  many,
  optional,
  refine,
  text,
  type Value,
} from "../xml/schema.js";
import { ofMachines } from "./container.js";
import { cpuList, cpusInEach } from "./cpu-list.js";

/** What libvirt's clients send and expect for "no limit". */
export const UNLIMITED_KIB: number = Number.MAX_SAFE_INTEGER;

function requireRange(what: string, value: number | undefined, least: number, most: number): void {
  if (value !== undefined && value !== 0 && (value < least || value > most))
    throw virtError("CONFIG_UNSUPPORTED", `Value of ${what} must be in range [${least}, ${most}]`);
}

export interface MemoryLimit {
  unit: string;
  kib: number;
}

function memoryLimit(name: string): Field<MemoryLimit | undefined> {
  const declared = element(name, { unit: fallback(attribute(string), "KiB"), kib: text(uint) });
  return optional(
    refine(declared, (given) => {
      const unlimited = given.kib * bytesPer(given.unit) >= UNLIMITED_KIB;
      return {
        ...given,
        unit: "KiB",
        kib: unlimited ? UNLIMITED_KIB : Math.ceil(toBytes(given.kib, given.unit) / 1024),
      };
    }),
  );
}

/** Undefined for no limit, however that is written. */
export function limitKib(limit: MemoryLimit | undefined): number | undefined {
  return limit?.kib && limit.kib < UNLIMITED_KIB ? limit.kib : undefined;
}

export const memoryTuning = refine(
  element("memtune", {
    hard: memoryLimit("hard_limit"),
    soft: memoryLimit("soft_limit"),
    /** Of memory and swap together. */
    withSwap: memoryLimit("swap_hard_limit"),
  }),
  (given) => {
    if ((limitKib(given.hard) ?? 0) > (limitKib(given.withSwap) ?? UNLIMITED_KIB))
      throw virtError(
        "INVALID_ARG",
        "memory hard_limit tunable value must be lower than or equal to swap_hard_limit",
      );
    return given;
  },
);

const cpuset = attribute(cpuList);
const scheduling = {
  scheduler: attribute(oneOf("batch", "idle", "fifo", "rr")),
  priority: optional(attribute(uint)),
};

const BANDWIDTHS = [
  ["period", "quota"],
  ["globalPeriod", "globalQuota"],
  ["emulatorPeriod", "emulatorQuota"],
  ["ioThreadPeriod", "ioThreadQuota"],
] as const;

export const cpuTuning = refine(
  element("cputune", {
    shares: optional(leaf("shares", uint)),
    /** For a whole container, and for each vCPU of a machine. */
    period: optional(leaf("period", uint)),
    /** Negative for no limit. */
    quota: optional(leaf("quota", int)),
    globalPeriod: ofMachines(leaf("global_period", uint)),
    globalQuota: ofMachines(leaf("global_quota", int)),
    emulatorPeriod: ofMachines(leaf("emulator_period", uint)),
    emulatorQuota: ofMachines(leaf("emulator_quota", int)),
    ioThreadPeriod: ofMachines(leaf("iothread_period", uint)),
    ioThreadQuota: ofMachines(leaf("iothread_quota", int)),
    vcpuPins: ofMachines(many(element("vcpupin", { id: attribute(uint, "vcpu"), cpuset }))),
    emulatorPin: ofMachines(leaf("emulatorpin", cpuList, "cpuset")),
    ioThreadPins: ofMachines(many(element("iothreadpin", { id: attribute(uint, "iothread"), cpuset }))),
    emulatorScheduling: ofMachines(element("emulatorsched", scheduling)),
    vcpuScheduling: ofMachines(
      many(element("vcpusched", { ids: attribute(cpuList, "vcpus"), ...scheduling })),
    ),
    ioThreadScheduling: ofMachines(
      many(element("iothreadsched", { ids: attribute(cpuList, "iothreads"), ...scheduling })),
    ),
  }),
  (given) => {
    requireRange("cputune 'shares'", given.shares, 1, 262_144);
    for (const [period, quota] of BANDWIDTHS) {
      requireRange("cputune 'period'", given[period], 1000, 1_000_000);
      requireRange("cputune 'quota'", Math.max(given[quota] ?? 0, 0), 1000, 17_592_186_044_415);
    }
    for (const key of ["vcpuScheduling", "ioThreadScheduling"] as const) {
      const named = cpusInEach(given[key]?.map(({ ids }) => ids) ?? [], "scheduling rules");
      given[key] &&= given[key].flatMap((rule, at) =>
        (named[at] ?? []).map((id) => ({ ...rule, ids: String(id) })),
      );
    }
    for (const pins of [given.vcpuPins ?? [], given.ioThreadPins ?? []]) {
      pins.sort((one, other) => one.id - other.id);
      const twice = pins.find(({ id }, at) => pins[at - 1]?.id === id);
      if (twice) throw virtError("XML_ERROR", `duplicate pin for vCPU or I/O thread '${twice.id}'`);
    }
    return given;
  },
);

/** In the order of libvirt's numbers. */
export const NUMA_MODES = ["strict", "preferred", "interleave", "restrictive"] as const;
const numaMode = fallback(attribute(oneOf(...NUMA_MODES)), "strict");

/** The host's nodes that the memory comes from: all of it, and that of single cells. */
export const numaTuning = element("numatune", {
  memory: optional(
    element("memory", {
      mode: numaMode,
      nodeset: optional(attribute(cpuList)),
      placement: optional(attribute(oneOf("static", "auto"))),
    }),
  ),
  cells: many(
    element("memnode", { id: attribute(uint, "cellid"), mode: numaMode, nodeset: attribute(cpuList) }),
  ),
});

const blockDevice = element("device", {
  path: leaf("path", string),
  weight: optional(leaf("weight", uint)),
  readIops: optional(leaf("read_iops_sec", uint)),
  writeIops: optional(leaf("write_iops_sec", uint)),
  readBytes: optional(leaf("read_bytes_sec", uint)),
  writeBytes: optional(leaf("write_bytes_sec", uint)),
});

export type BlockDeviceTuning = Value<typeof blockDevice>;

export const blockTuning = refine(
  element("blkiotune", { weight: optional(leaf("weight", uint)), devices: many(blockDevice) }),
  (given) => {
    for (const { weight } of [given, ...given.devices]) requireRange("blkiotune 'weight'", weight, 1, 1000);
    const twice = given.devices.find(
      (one, index) => given.devices.findIndex(({ path }) => path === one.path) < index,
    );
    if (twice) throw virtError("XML_ERROR", `duplicate blkio device path '${twice.path}'`);
    return given;
  },
);
