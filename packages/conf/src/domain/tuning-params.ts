import { lookUpParam, param, type TypedParam, virtError } from "@virtbus/protocol";
import type { DomainDefinition } from "./domain.js";
import { type BlockDeviceTuning, limitKib, NUMA_MODES, UNLIMITED_KIB } from "./tuning.js";

/** The parts of a definition that limit what it may use. */
export type Limits = Pick<
  DomainDefinition,
  "memory" | "currentMemory" | "memoryTuning" | "cpuTuning" | "blockTuning" | "numaTuning"
>;

/** One family of libvirt's typed parameters, such as what `virsh memtune` reads and sets. */
export interface Tunables {
  read(limits: Limits): TypedParam[];
  change(limits: Limits, params: TypedParam[]): Partial<Limits>;
}

function unlessEmpty<T extends object>(tuning: T): T | undefined {
  const isSet = (value: unknown): boolean => (Array.isArray(value) ? value.length > 0 : value !== undefined);
  return Object.values(tuning).some(isSet) ? tuning : undefined;
}

const MEMORY_FIELDS = { hard_limit: "hard", soft_limit: "soft", swap_hard_limit: "withSwap" } as const;

export const memoryTunables: Tunables = {
  read: ({ memoryTuning }) =>
    Object.entries(MEMORY_FIELDS).map(([field, key]) =>
      param.ullong(field, limitKib(memoryTuning?.[key]) ?? UNLIMITED_KIB),
    ),
  change({ memoryTuning }, params) {
    const tuning = { ...memoryTuning };
    for (const given of params) {
      const [key, kib] = lookUpParam(MEMORY_FIELDS, given, "ullong");
      tuning[key] = kib > 0 && kib < UNLIMITED_KIB ? { unit: "KiB", kib: Number(kib) } : undefined;
    }
    return { memoryTuning: unlessEmpty(tuning) };
  },
};

type SchedulerKey =
  "shares" | "period" | "quota" | `${"global" | "emulator" | "ioThread"}${"Period" | "Quota"}`;

/** Quotas are signed, and the rest is not. */
function scheduler(fields: Record<string, SchedulerKey>): Tunables {
  const typeOf = (field: string): "llong" | "ullong" => (field.endsWith("quota") ? "llong" : "ullong");
  return {
    read: ({ cpuTuning }) =>
      Object.entries(fields).map(([field, key]) => param[typeOf(field)](field, cpuTuning?.[key] ?? 0)),
    change({ cpuTuning }, params) {
      const tuning = { ...cpuTuning };
      for (const given of params) {
        const [key, value] = lookUpParam(fields, given, typeOf(given.field));
        tuning[key] = Math.max(Number(value), -1) || undefined;
      }
      return { cpuTuning: unlessEmpty(tuning) };
    },
  };
}

const SCHEDULER_FIELDS = { cpu_shares: "shares", vcpu_period: "period", vcpu_quota: "quota" } as const;
export const schedulerTunables: Tunables = scheduler(SCHEDULER_FIELDS);
export const machineSchedulerTunables: Tunables = scheduler({
  ...SCHEDULER_FIELDS,
  ...{ emulator_period: "emulatorPeriod", emulator_quota: "emulatorQuota" },
  ...{ global_period: "globalPeriod", global_quota: "globalQuota" },
  ...{ iothread_period: "ioThreadPeriod", iothread_quota: "ioThreadQuota" },
});

export const numaTunables: Tunables = {
  read: ({ numaTuning }) => [
    param.int("numa_mode", NUMA_MODES.indexOf(numaTuning?.memory?.mode ?? "strict")),
    param.text("numa_nodeset", numaTuning?.memory?.nodeset ?? ""),
  ],
  change({ numaTuning }, params) {
    const memory = { mode: NUMA_MODES[0], ...numaTuning?.memory };
    for (const given of params) {
      if (given.field === "numa_mode") {
        const [, number] = lookUpParam({ numa_mode: "mode" }, given, "int");
        const mode = NUMA_MODES[number];
        if (!mode) throw virtError("INVALID_ARG", `unsupported numatune mode: '${number}'`);
        memory.mode = mode;
      } else memory.nodeset = lookUpParam({ numa_nodeset: "nodeset" }, given, "text")[1];
    }
    if (!memory.nodeset) throw virtError("CONFIG_UNSUPPORTED", "nodeset for NUMA memory tuning must be set");
    return { numaTuning: { cells: [], ...numaTuning, memory: { ...memory, placement: undefined } } };
  },
};

const DEVICE_FIELDS = {
  device_weight: "weight",
  device_read_iops_sec: "readIops",
  device_write_iops_sec: "writeIops",
  device_read_bytes_sec: "readBytes",
  device_write_bytes_sec: "writeBytes",
} as const;

/** Reads "/dev/sda,100,/dev/sdb,200". */
function deviceValues(field: string, list: string): [path: string, value: number][] {
  if (!/^([^,]+,\d{1,15}(,(?!$)|$))*$/.test(list))
    throw virtError(
      "INVALID_ARG",
      `unable to parse blkio device '${field}' '${list}': expected PATH,NUMBER pairs`,
    );
  return [...list.matchAll(/([^,]+),(\d+)/g)].map(([, path = "", value]) => [path, Number(value)]);
}

export const blockTunables: Tunables = {
  read: ({ blockTuning }) => [
    param.uint("weight", blockTuning?.weight ?? 0),
    ...Object.entries(DEVICE_FIELDS).map(([field, key]) =>
      param.text(
        field,
        (blockTuning?.devices ?? [])
          .flatMap((device) => (device[key] ? [device.path, device[key]] : []))
          .join(),
      ),
    ),
  ],
  change({ blockTuning }, params) {
    const tuning = { ...blockTuning };
    const devices = new Map<string, BlockDeviceTuning>(
      blockTuning?.devices.map((device) => [device.path, device]),
    );
    for (const given of params) {
      if (given.field === "weight") {
        tuning.weight = lookUpParam({ weight: "weight" }, given, "uint")[1] || undefined;
        continue;
      }
      const [key, list] = lookUpParam(DEVICE_FIELDS, given, "text");
      for (const [path, value] of deviceValues(given.field, list))
        devices.set(path, { ...devices.get(path), path, [key]: value || undefined });
    }
    const limited = [...devices.values()].filter(({ path: _, ...limits }) => unlessEmpty(limits));
    return { blockTuning: unlessEmpty({ ...tuning, devices: limited }) };
  },
};
