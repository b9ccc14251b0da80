import { cpusIn, type DomainDefinition } from "@virtbus/conf";
import type { CgroupLimits } from "@virtbus/host";
import { cpuBandwidth, usableCpus } from "@virtbus/lifecycle";

export type ThreadKind = "emulator" | "vcpu" | "iothread";
export type Tuning = Pick<DomainDefinition, "vcpu" | "cpuTuning" | "numaTuning">;

/** The CPUs that a thread is tied to: its own, or else the domain's. */
export function pinOf({ vcpu, cpuTuning }: Tuning, kind: ThreadKind, id = 0): string | undefined {
  const pins = kind === "vcpu" ? cpuTuning?.vcpuPins : cpuTuning?.ioThreadPins;
  return (
    (kind === "emulator" ? cpuTuning?.emulatorPin : pins?.find((pin) => pin.id === id)?.cpuset) ?? vcpu.cpuset
  );
}

/** The other modes let memory come from any node. */
function allowedNodes({ numaTuning }: Tuning): number[] | undefined {
  const { memory, cells = [] } = numaTuning ?? {};
  if (!memory?.nodeset || (memory.mode !== "strict" && memory.mode !== "restrictive")) return undefined;
  return cpusIn([memory, ...cells].map(({ nodeset }) => nodeset).join());
}

export function threadLimits(tuning: Tuning, kind: ThreadKind, id = 0): CgroupLimits {
  const cpu = tuning.cpuTuning ?? {};
  const bandwidth = {
    emulator: cpuBandwidth(cpu.emulatorPeriod, cpu.emulatorQuota),
    vcpu: cpuBandwidth(cpu.period, cpu.quota),
    iothread: cpuBandwidth(cpu.ioThreadPeriod, cpu.ioThreadQuota),
  }[kind];
  const pin = pinOf(tuning, kind, id);
  return { ...bandwidth, cpus: pin === undefined ? undefined : usableCpus(pin), nodes: allowedNodes(tuning) };
}

/** Whether any thread has limits of its own. */
export function tunesThreads(tuning: Tuning): boolean {
  const ofThreads = { ...tuning.cpuTuning, shares: 0, globalPeriod: 0, globalQuota: 0 };
  return Object.values(ofThreads).flat().some(Boolean) || allowedNodes(tuning) !== undefined;
}

type Scheduling = NonNullable<Tuning["cpuTuning"]>["emulatorScheduling"];

export function schedulingOf({ cpuTuning }: Tuning, kind: ThreadKind, id = 0): Scheduling {
  if (kind === "emulator") return cpuTuning?.emulatorScheduling;
  const all = kind === "vcpu" ? cpuTuning?.vcpuScheduling : cpuTuning?.ioThreadScheduling;
  return all?.find(({ ids }) => cpusIn(ids).includes(id));
}
