import { unsupported } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import { acceleratorOf } from "../emulators/emulator.js";
import { type Command, choose, type Options } from "./command.js";

const CPUID_VENDORS: Record<string, string> = {
  Intel: "GenuineIntel",
  AMD: "AuthenticAMD",
  Hygon: "HygonGenuine",
};

/** libvirt knows these, but they follow from the host or the guest's state, and QEMU has no switch for them. */
const WITHOUT_SWITCH = new Set(["osxsave", "ospke", "cmt", "mbm_total", "mbm_local"]);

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

export function addCpu(command: Command): void {
  const { cpu, clock } = command.plan.definition;
  const present = (name: string): boolean | undefined =>
    clock.timers.find((timer) => timer.name === name)?.present;
  const options: Options = {
    migratable: cpu?.mode === "custom" ? undefined : cpu?.migratable,
    vendor: cpu?.vendor && choose(CPUID_VENDORS, cpu.vendor, "cpu/vendor"),
    kvmclock: present("kvmclock"),
    "hv-time": present("hypervclock") || undefined,
  };
  for (const [index, { name, policy }] of (cpu?.features ?? []).entries()) {
    // -cpu has no way to escape a comma.
    if (!/^[a-z\d][\w.-]*$/i.test(name)) unsupported(`cpu/feature[${index + 1}]/@name`, name);
    if (!WITHOUT_SWITCH.has(name)) options[name] = policy !== "disable" && policy !== "forbid";
  }
  command.list("-cpu", modelName(command), options);
}
