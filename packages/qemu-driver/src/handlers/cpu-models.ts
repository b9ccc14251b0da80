import { cpuXml, parseCpuDescription } from "@virtbus/conf";
import {
  BaselineFlag,
  type BaselineRequest,
  CompareCpuFlag,
  type CountReply,
  CpuComparison,
  type CpuModels,
  type Handlers,
  hasFlag,
  virtError,
  type XmlReply,
  type XmlRequest,
} from "@virtbus/protocol";
import type { Emulators } from "../emulators/emulators.js";

interface Choice {
  emulator?: string;
  arch?: string;
  type?: string;
}

export function cpuModelHandlers(emulators: Emulators): Handlers<typeof CpuModels, unknown> {
  async function cpusOf({ emulator: path, arch, type }: Choice): ReturnType<Emulators["cpus"]> {
    const emulator = await emulators.get(path, arch);
    return emulators.cpus(emulator, type ?? (emulator.kvm ? "kvm" : "qemu"));
  }

  /** With the host's real CPU, or the best that the hypervisor can make of it. */
  async function compare(
    { xml, flags, ...choice }: XmlRequest & Choice,
    which: "host" | "best",
  ): Promise<CountReply> {
    const { cpu, arch = "x86_64" } = parseCpuDescription(xml);
    const cpus = await cpusOf(choice);
    const { result, why } = /^(x86_64|i686)$/.test(arch)
      ? cpus.catalogue.compare(cpus[which], cpu)
      : { result: CpuComparison.INCOMPATIBLE, why: `CPU arch ${arch} does not match host arch` };
    if (why && hasFlag(flags, CompareCpuFlag.FAIL_INCOMPATIBLE)) throw virtError("CPU_INCOMPATIBLE", why);
    return { count: result };
  }

  async function baseline({ cpus, flags, ...choice }: BaselineRequest & Choice): Promise<XmlReply> {
    const given = cpus.map((xml) => parseCpuDescription(xml).cpu);
    const options = {
      expand: hasFlag(flags, BaselineFlag.EXPAND_FEATURES),
      migratable: hasFlag(flags, BaselineFlag.MIGRATABLE),
    };
    return { xml: cpuXml.format((await cpusOf(choice)).catalogue.baseline(given, options)) };
  }

  return {
    connectCompareCPU: (request) => compare(request, "host"),
    connectCompareHypervisorCPU: (request) => compare(request, "best"),
    connectBaselineCPU: baseline,
    connectBaselineHypervisorCPU: baseline,
  };
}
