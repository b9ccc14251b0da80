import { join, normalize } from "node:path";
import { cpusIn, type DomainDefinition, type Limits, limitKib } from "@virtbus/conf";
import { type CgroupLimits, type DeviceLimits, findDevice, onlineCpus } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";

/** libvirt's usual partition stands for none, so that no empty group is left when the last guest stops. */
export function cgroupPath({ resource }: DomainDefinition, token: string): string {
  const partition = normalize(join("/", resource?.partition ?? ""));
  return join(partition === "/machine" ? "/" : partition, `virtbus-${token}`);
}

/** Those of a list that the host has. */
export function usableCpus(cpuset: string): number[] {
  const chosen = cpusIn(cpuset);
  const usable = onlineCpus().filter((cpu) => chosen.includes(cpu));
  if (usable.length === 0)
    throw virtError("CONFIG_UNSUPPORTED", `the cpuset '${cpuset}' has none of this host's CPUs`);
  return usable;
}

export function cpuBandwidth(period: number | undefined, quota: number | undefined): CgroupLimits {
  return { cpuPeriodUs: period || undefined, cpuQuotaUs: Math.max(quota ?? 0, 0) || undefined };
}

/** The limits that mean the same for a container and a virtual machine. */
export async function sharedLimits({
  memoryTuning,
  cpuTuning,
  blockTuning,
}: Partial<Limits>): Promise<CgroupLimits> {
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
    memoryBytes: bytes(limitKib(memoryTuning?.hard) ?? limitKib(memoryTuning?.withSwap)),
    softMemoryBytes: bytes(limitKib(memoryTuning?.soft)),
    memoryAndSwapBytes: bytes(limitKib(memoryTuning?.withSwap)),
    cpuShares: cpuTuning?.shares || undefined,
    ioWeight: blockTuning?.weight || undefined,
    devices,
  };
}
