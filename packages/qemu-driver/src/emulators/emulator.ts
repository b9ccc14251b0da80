import { virtError } from "@virtbus/protocol";
import * as v from "valibot";

const HostModel = v.object({
  name: v.string(),
  vendor: v.optional(v.string()),
  added: v.array(v.string()),
  removed: v.array(v.string()),
});
export type HostModel = v.InferOutput<typeof HostModel>;

const Accelerator = v.object({
  cpuModels: v.array(v.object({ name: v.string(), usable: v.boolean(), deprecated: v.boolean() })),
  /** The best CPU that it can offer, as a named model and the difference from that. */
  hostModel: v.optional(HostModel),
});
export type Accelerator = v.InferOutput<typeof Accelerator>;

const Machine = v.object({
  name: v.string(),
  alias: v.optional(v.string()),
  isDefault: v.boolean(),
  maxCpus: v.number(),
  defaultCpu: v.optional(v.string()),
});
export type Machine = v.InferOutput<typeof Machine>;

/** What one QEMU binary can do on this host. */
export const Emulator = v.object({
  path: v.string(),
  /** Changes whenever the answers might. */
  fingerprint: v.string(),
  /** major * 1,000,000 + minor * 1,000 + micro. */
  version: v.number(),
  arch: v.string(),
  machines: v.array(Machine),
  /** The named model that is nearest to the host's real CPU. */
  hostCpuModel: v.optional(v.string()),
  hostCpuFeatures: v.optional(v.array(v.string())),
  /** By domain type. */
  qemu: Accelerator,
  kvm: v.optional(Accelerator),
});
export type Emulator = v.InferOutput<typeof Emulator>;

/** By name or alias. Without a name, the default. */
export function findMachine({ machines }: Emulator, name: string | undefined): Machine | undefined {
  return machines.find((machine) =>
    name === undefined ? machine.isDefault : [machine.name, machine.alias].includes(name),
  );
}

export function acceleratorOf(emulator: Emulator, domainType: string): Accelerator {
  const accelerator = domainType === "qemu" || domainType === "kvm" ? emulator[domainType] : undefined;
  if (accelerator) return accelerator;
  const way = domainType === "kvm" ? ". This host has no usable /dev/kvm: use type='qemu'" : "";
  throw virtError(
    "CONFIG_UNSUPPORTED",
    `Emulator '${emulator.path}' does not support virt type '${domainType}'${way}`,
  );
}
