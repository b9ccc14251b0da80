import { type DomainDefinition, type Limits, limitKib } from "@virtbus/conf";
import type { CgroupLimits } from "@virtbus/host";
import { cpuBandwidth, sharedLimits, usableCpus } from "@virtbus/lifecycle";

/** The hard limit if there is one, and else the current size. */
export function memoryLimitKib({ currentMemory, memoryTuning }: Limits): number {
  const limit = limitKib(memoryTuning?.hard) ?? currentMemory.kib;
  return Math.min(limit, limitKib(memoryTuning?.withSwap) ?? limit);
}

export async function cgroupLimits(limits: Limits & Pick<DomainDefinition, "vcpu">): Promise<CgroupLimits> {
  const { cpuTuning, vcpu } = limits;
  return {
    ...(await sharedLimits(limits)),
    ...cpuBandwidth(cpuTuning?.period, cpuTuning?.quota),
    memoryBytes: memoryLimitKib(limits) * 1024,
    cpus: vcpu.cpuset === undefined ? undefined : usableCpus(vcpu.cpuset),
  };
}
