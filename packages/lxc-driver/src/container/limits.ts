import { type DomainDefinition, type Limits, limitKib } from "@virtbus/conf";
import { type CgroupLimits, type DeviceLimits, onlineCpus, parseRangeList } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import { findDevice } from "../host-devices.js";

/** The hard limit if there is one, and else the current size. */
export function memoryLimitKib({ currentMemory, memoryTuning }: Limits): number {
  const limit = limitKib(memoryTuning?.hard) ?? currentMemory.kib;
  return Math.min(limit, limitKib(memoryTuning?.withSwap) ?? limit);
}

/** In libvirt's "0-3,^2", each item acts on what those before it chose. */
function chosenCpus(cpuset: string): number[] {
  let chosen: number[] = [];
  for (const item of cpuset.split(",")) {
    const cpus = parseRangeList(item);
    chosen = item.startsWith("^") ? chosen.filter((cpu) => !cpus.includes(cpu)) : [...chosen, ...cpus];
  }
  const usable = onlineCpus().filter((cpu) => chosen.includes(cpu));
  if (usable.length === 0)
    throw virtError("CONFIG_UNSUPPORTED", `the cpuset '${cpuset}' has none of this host's CPUs`);
  return usable;
}

export async function cgroupLimits(limits: Limits & Pick<DomainDefinition, "vcpu">): Promise<CgroupLimits> {
  const { memoryTuning, cpuTuning, blockTuning, vcpu } = limits;
  const bytes = (kib: number | undefined): number | undefined => kib && kib * 1024;
  const devices: Record<string, DeviceLimits> = {};
  for (const { path, weight, readIops, writeIops, readBytes, writeBytes } of blockTuning?.devices ?? []) {
    const { major, minor } = await findDevice(path, "b");
    const given = Object.entries({ weight, readIops, writeIops, readBytes, writeBytes }).filter(
      ([, value]) => value,
    );
    devices[`${major}:${minor}`] = { ...devices[`${major}:${minor}`], ...Object.fromEntries(given) };
  }
  return {
    memoryBytes: bytes(memoryLimitKib(limits)),
    softMemoryBytes: bytes(limitKib(memoryTuning?.soft)),
    memoryAndSwapBytes: bytes(limitKib(memoryTuning?.withSwap)),
    cpuShares: cpuTuning?.shares || undefined,
    cpuPeriodUs: cpuTuning?.period || undefined,
    cpuQuotaUs: Math.max(cpuTuning?.quota ?? 0, 0) || undefined,
    cpus: vcpu.cpuset === undefined ? undefined : chosenCpus(vcpu.cpuset),
    ioWeight: blockTuning?.weight || undefined,
    devices,
  };
}
