import type { Cpu, DomainDefinition } from "@virtbus/conf";
import { isPc } from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import { acceleratorOf } from "../emulators/emulator.js";
import { WITHOUT_SWITCH } from "../emulators/host-model.js";
import { timerNamed } from "./clock.js";
import { type Command, choose, type Options } from "./command.js";

const CPUID_VENDORS: Record<string, string> = {
  Intel: "GenuineIntel",
  AMD: "AuthenticAMD",
  Hygon: "HygonGenuine",
};

function modelName({ plan: { definition, emulator } }: Command): string {
  const { cpu, type } = definition;
  if (cpu?.mode === "maximum") return "max";
  if (cpu?.mode === "host-passthrough") {
    if (type === "kvm") return "host";
    throw virtError(
      "CONFIG_UNSUPPORTED",
      "CPU mode 'host-passthrough' needs KVM, and is not supported by hypervisor 'qemu'. Use 'maximum'",
    );
  }
  if ((cpu?.match ?? "exact") !== "exact") unsupported("cpu/@match", cpu?.match);
  const name = cpu?.model?.name ?? unsupported("cpu/@mode", cpu?.mode);
  const known = acceleratorOf(emulator, type).cpuModels.some(
    (model) => model.name === name.replace(/-v\d+$/, ""),
  );
  if (!known) throw virtError("INTERNAL_ERROR", `Unknown CPU model ${name}`);
  return name;
}

/** Hyper-V's enlightenments and KVM's own. */
function paravirtualOptions({ features, devices }: DomainDefinition): Options {
  const { hyperv, kvm, pvSpinlock, pmu } = features ?? {};
  const { spinlocks, stimer, vendorId, tlbflush } = hyperv ?? {};
  if (vendorId?.value?.includes(",")) unsupported("features/hyperv/vendor_id/@value", vendorId.value);
  const switches = {
    "hv-passthrough": hyperv?.mode === "passthrough",
    "hv-relaxed": hyperv?.relaxed,
    "hv-vapic": hyperv?.vapic,
    "hv-vpindex": hyperv?.vpindex,
    "hv-runtime": hyperv?.runtime,
    "hv-synic": hyperv?.synic,
    "hv-reset": hyperv?.reset,
    "hv-stimer": stimer?.state,
    "hv-stimer-direct": stimer?.direct,
    "hv-frequencies": hyperv?.frequencies,
    "hv-reenlightenment": hyperv?.reenlightenment,
    "hv-ipi": hyperv?.ipi,
    "hv-evmcs": hyperv?.evmcs,
    "hv-avic": hyperv?.avic,
    "hv-tlbflush": tlbflush?.state,
    "hv-tlbflush-direct": tlbflush?.direct,
    "hv-tlbflush-ext": tlbflush?.extended,
    "hv-emsr-bitmap": hyperv?.emsrBitmap,
    "hv-xmm-input": hyperv?.xmmInput,
    "hv-crash": devices.panics.some(({ model }) => model === "hyperv"),
    "kvm-hint-dedicated": kvm?.dedicated,
    "kvm-poll-control": kvm?.pollControl,
  };
  return {
    ...Object.fromEntries(Object.entries(switches).filter(([, on]) => on)),
    "hv-spinlocks": spinlocks?.state ? (spinlocks.retries ?? 0xfff) : undefined,
    "hv-vendor-id": vendorId?.state ? vendorId.value : undefined,
    kvm: kvm?.hidden ? false : undefined,
    "kvm-pv-eoi": features?.apicOptions?.eoi,
    "kvm-pv-ipi": kvm?.pvIpi,
    "kvm-pv-unhalt": pvSpinlock?.state,
    pmu: pmu?.state,
  };
}

function hardwareOptions({ mode, cache, addressBits }: Partial<Cpu> = {}): Options {
  return {
    // A named model has no such switch.
    "host-cache-info": cache && (cache.mode === "passthrough" || (mode === "custom" ? undefined : false)),
    "l3-cache": cache?.mode === "passthrough" ? undefined : cache && cache.mode === "emulate",
    "host-phys-bits": addressBits && addressBits.mode === "passthrough",
    "phys-bits": addressBits?.bits,
  };
}

export function addCpu(command: Command): void {
  const { cpu, clock } = command.plan.definition;
  const options: Options = {
    migratable: cpu?.mode === "custom" || !isPc(command.chipset) ? undefined : cpu?.migratable,
    vendor: cpu?.model?.vendorId ?? (cpu?.vendor && choose(CPUID_VENDORS, cpu.vendor, "cpu/vendor")),
    kvmclock: timerNamed(clock, "kvmclock")?.present,
    "tsc-frequency": timerNamed(clock, "tsc")?.frequency,
    "hv-time": timerNamed(clock, "hypervclock")?.present || undefined,
    ...paravirtualOptions(command.plan.definition),
    ...hardwareOptions(cpu),
  };
  if (cpu?.model?.vendorId?.includes(",")) unsupported("cpu/model/@vendor_id", cpu.model.vendorId);
  for (const [index, { name, policy }] of (cpu?.features ?? []).entries()) {
    // -cpu has no way to escape a comma.
    if (!/^[a-z\d][\w.-]*$/i.test(name)) unsupported(`cpu/feature[${index + 1}]/@name`, name);
    if (!WITHOUT_SWITCH.has(name)) options[name] = policy !== "disable" && policy !== "forbid";
  }
  command.list("-cpu", modelName(command), options);
}
