import { virtError } from "@virtbus/protocol";
import { uint, yesNo } from "../xml/scalars.js";
import { attribute, element, fallback, many, optional, type Value } from "../xml/schema.js";
import type { vcpu } from "./cpu.js";
import { firstClash } from "./rules.js";

/** The state of each vCPU, where it is not simply the first ones that are there. */
export const vcpuStates = element("vcpus", {
  all: many(
    element("vcpu", {
      id: attribute(uint),
      enabled: attribute(yesNo),
      hotpluggable: fallback(attribute(yesNo), false),
      order: optional(attribute(uint)),
    }),
  ),
});

type Vcpus = { vcpu: Value<typeof vcpu>; vcpuStates?: Value<typeof vcpuStates> };

export function firstVcpus(count: number): number[] {
  return Array.from({ length: count }, (_, id) => id);
}

export function enabledVcpus({ vcpu, vcpuStates }: Vcpus): number[] {
  if (!vcpuStates?.all.length) return firstVcpus(vcpu.current ?? vcpu.count);
  return vcpuStates.all.flatMap(({ id, enabled }) => (enabled ? id : [])).sort((one, other) => one - other);
}

/** How many the machine is built with. The other enabled ones are plugged in before it runs. */
export function builtInVcpus(definition: Vcpus): number {
  const enabled = enabledVcpus(definition);
  const plugged = enabled.findIndex(
    (id, at) =>
      id !== at || (id > 0 && definition.vcpuStates?.all.some((one) => one.id === id && one.hotpluggable)),
  );
  return plugged < 0 ? enabled.length : plugged;
}

/** The parts of a definition in which exactly these are enabled. Those that change become hot-pluggable. */
export function withVcpus(definition: Vcpus, ids: number[]): Vcpus {
  const { vcpu } = definition;
  const builtIn = builtInVcpus(definition);
  const all = firstVcpus(vcpu.count).map((id) => {
    const order = ids.filter((other) => other <= id).length;
    const enabled = ids.includes(id);
    return { id, enabled, hotpluggable: !enabled || id >= builtIn, order: enabled ? order : undefined };
  });
  return {
    vcpu: { ...vcpu, current: ids.length === vcpu.count ? undefined : ids.length },
    vcpuStates: { all },
  };
}

/** Checks the states, and returns <vcpu> as they make it. */
export function countedVcpus(definition: Vcpus): Vcpus["vcpu"] {
  const { vcpu, vcpuStates } = definition;
  const ids = vcpuStates?.all.map(({ id }) => id) ?? [];
  if (ids.length === 0) return vcpu;
  const wrong = ids.find((id) => id >= vcpu.count) ?? firstClash(ids, (id) => id)?.[0];
  if (wrong !== undefined)
    throw virtError("XML_ERROR", `vCPU id '${wrong}' is repeated, or out of range of maximum vCPU count`);
  const enabled = enabledVcpus(definition);
  if (enabled[0] !== 0) throw virtError("CONFIG_UNSUPPORTED", "vCPU 0 can't be offline");
  return { ...vcpu, current: enabled.length === vcpu.count ? undefined : enabled.length };
}
