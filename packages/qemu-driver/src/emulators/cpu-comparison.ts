/** Works out what CPUs have in common, from QEMU's own descriptions of its models. */
import type { Cpu } from "@virtbus/conf";
import { CpuComparison, virtError } from "@virtbus/protocol";
import { type CpuDescription, hostModelCpu, nearestModel, spelling, WITHOUT_SWITCH } from "./host-model.js";

type Described = Omit<CpuDescription, "name">;

/** With QEMU's name for each feature. `known` has every feature that QEMU has a switch for. */
export class CpuCatalogue {
  readonly #names: Map<string, string>;

  constructor(
    private readonly models: CpuDescription[],
    known: Iterable<string>,
  ) {
    this.#names = new Map([...known].map((name) => [spelling(name), name]));
  }

  /** What a guest with this CPU needs, and what it must not be given. */
  describe({ model, vendor, features }: Cpu): Described & { forbidden: string[] } {
    if (!model?.name) throw virtError("INVALID_ARG", "no CPU model specified");
    const base = this.models.find(({ name }) => name === model.name?.replace(/-v\d+$/, ""));
    if (!base) throw virtError("INTERNAL_ERROR", `Unknown CPU model ${model.name}`);
    const all = new Set(base.features);
    const forbidden: string[] = [];
    for (const { policy, name } of features) {
      const own = this.#names.get(spelling(name));
      if (!own && WITHOUT_SWITCH.has(name)) continue;
      if (!own) throw virtError("INTERNAL_ERROR", `Unknown CPU feature ${name}`);
      if (policy === "require") all.add(own);
      else all.delete(own);
      if (policy === "forbid") forbidden.push(own);
    }
    return { vendor, features: all, forbidden };
  }

  /** `why` is there if the host cannot offer the CPU. */
  compare(host: Described, cpu: Cpu): { result: number; why?: string } {
    if (cpu.mode !== "custom") return { result: CpuComparison.IDENTICAL };
    const { vendor, features, forbidden } = this.describe(cpu);
    const lacking = [...features].filter((name) => !host.features.has(name));
    const extra = [...host.features].filter((name) => !features.has(name));
    const unwanted = cpu.match === "strict" ? extra : forbidden.filter((name) => host.features.has(name));
    const why =
      (vendor && vendor !== host.vendor && `host CPU vendor does not match required CPU vendor ${vendor}`) ||
      (lacking.length > 0 && `Host CPU does not provide required features: ${lacking.join(", ")}`) ||
      (unwanted.length > 0 && `Host CPU provides forbidden features: ${unwanted.join(", ")}`);
    if (why) return { result: CpuComparison.INCOMPATIBLE, why };
    return { result: extra.length > 0 ? CpuComparison.SUPERSET : CpuComparison.IDENTICAL };
  }

  /** The best CPU that all of these can offer. */
  baseline(cpus: Cpu[], { expand, migratable }: { expand: boolean; migratable: boolean }): Cpu {
    const all = cpus.map((cpu) => this.describe(cpu));
    if (all.length === 0) throw virtError("INVALID_ARG", "no CPUs given");
    const vendors = new Set(all.flatMap(({ vendor }) => vendor ?? []));
    if (vendors.size > 1) throw virtError("OPERATION_FAILED", "CPU vendors do not match");
    const [vendor] = vendors;
    const common = [...(all[0]?.features ?? [])].filter(
      (name) => all.every(({ features }) => features.has(name)) && !(migratable && name === "invtsc"),
    );
    // Of models that fit equally well, one that was named is taken.
    const named = ({ name }: CpuDescription): number =>
      Number(cpus.some(({ model }) => model?.name === name));
    const candidates = this.models
      .filter((model) => !vendor || model.vendor === vendor || named(model))
      .map((model) => ({ ...model, vendor }))
      .sort((one, other) => named(other) - named(one));
    const nearest = nearestModel({ vendor, features: new Set(common) }, candidates);
    if (!nearest) throw virtError("OPERATION_FAILED", "CPUs are incompatible");
    const shared = all.every((one) => one.vendor) ? vendor : undefined;
    return hostModelCpu({ ...nearest, vendor: shared, added: (expand ? common : nearest.added).sort() });
  }
}
