import type { Cpu } from "@virtbus/conf";
import { vendorName } from "@virtbus/host";
import type { CpuProperties } from "../qmp/commands.js";
import type { HostModel } from "./emulator.js";

export interface CpuDescription {
  name: string;
  vendor: string | undefined;
  features: Set<string>;
}

/** Paravirtual features come with the accelerator, whatever the model. */
const NOT_OF_THE_CPU = /^(kvm|hv-)/;

/** libvirt knows these, but they follow from the host or the guest's state, and QEMU has no switch for them. */
export const WITHOUT_SWITCH: ReadonlySet<string> = new Set([
  "osxsave",
  "ospke",
  "cmt",
  "mbm_total",
  "mbm_local",
  "cvt16",
  "pconfig",
]);

/** Where libvirt or the kernel has another word than QEMU. */
const SYNONYMS = new Map([
  ["pclmuldq", "pclmulqdq"],
  ["sse3", "pni"],
  ["dts", "ds"],
  ["tscdeadlinetimer", "tscdeadline"],
  ["nonstoptsc", "invtsc"],
]);

/** The same for all the ways in which a feature's name is written. */
export function spelling(feature: string): string {
  const plain = feature.toLowerCase().replace(/[-_.]/g, "");
  return SYNONYMS.get(plain) ?? plain;
}

export function describeCpu(name: string, properties: CpuProperties): CpuDescription {
  const features = Object.keys(properties).filter(
    (key) => properties[key] === true && !NOT_OF_THE_CPU.test(key),
  );
  return { name, vendor: vendorName(String(properties.vendor)), features: new Set(features.sort()) };
}

/** The named model of the same vendor that takes the fewest changes to become `target`. */
export function nearestModel(
  target: Omit<CpuDescription, "name">,
  models: CpuDescription[],
): HostModel | undefined {
  const changes = ({ added, removed }: HostModel): number => added.length + removed.length;
  return models
    .filter(({ vendor }) => vendor === target.vendor)
    .map(({ name, vendor, features }) => ({
      name,
      vendor,
      added: [...target.features].filter((feature) => !features.has(feature)),
      removed: [...features].filter((feature) => !target.features.has(feature)),
    }))
    .sort((a, b) => changes(a) - changes(b))[0];
}

/** What `mode='host-model'` stands for here. Naming it lets a saved guest come back with the same CPU. */
export function hostModelCpu({ name, vendor, added, removed }: HostModel, given?: Cpu): Cpu {
  const own = given?.features ?? [];
  const features = [
    ...added.map((feature) => ({ policy: "require" as const, name: feature })),
    ...removed.map((feature) => ({ policy: "disable" as const, name: feature })),
  ];
  return {
    ...given,
    mode: "custom",
    match: "exact",
    model: { fallback: "forbid", name },
    vendor,
    features: [
      ...features.filter((feature) => !own.some((other) => spelling(other.name) === spelling(feature.name))),
      ...own,
    ],
  };
}
