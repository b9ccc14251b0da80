import { virtError } from "@virtbus/protocol";
import { oneOf, onOff, string, uint, yesNo } from "../xml/scalars.js";
import {
  attribute,
  element,
  fallback,
  leaf,
  many,
  optional,
  refine,
  text,
  type Value,
} from "../xml/schema.js";
import { ofMachines } from "./container.js";
import { cpuList, cpusInEach } from "./cpu-list.js";
import { inKib, memoryAccess, size } from "./memory.js";

const cell = refine(
  element("cell", {
    id: optional(attribute(uint)),
    cpus: optional(attribute(cpuList)),
    kib: attribute(uint, "memory"),
    unit: size.unit,
    access: optional(attribute(memoryAccess, "memAccess")),
    discard: optional(attribute(yesNo)),
    distances: optional(
      element("distances", {
        siblings: many(element("sibling", { id: attribute(uint), value: attribute(uint) })),
      }),
    ),
  }),
  inKib,
);

const numa = refine(element("numa", { cells: many(cell) }), (given) => {
  const cells = given.cells.map((one, id) => ({ id, ...one })).sort((one, other) => one.id - other.id);
  if (cells.some(({ id }, index) => id !== index))
    throw virtError("XML_ERROR", "the ids of NUMA cells must run from 0 without a gap or a repeat");
  const cpus = cpusInEach(
    cells.flatMap((one) => one.cpus ?? []),
    "NUMA cells",
  ).flat();
  if (new Set(cpus).size < cpus.length)
    throw virtError("CONFIG_UNSUPPORTED", "NUMA cells have overlapping vCPU ids");
  return { ...given, cells };
});

export const vcpu = refine(
  element("vcpu", {
    placement: fallback(attribute(oneOf("static", "auto")), "static"),
    cpuset: optional(attribute(cpuList)),
    current: optional(attribute(uint)),
    count: fallback(text(uint), 1),
  }),
  (given) => {
    if (given.count === 0 || given.current === 0)
      throw virtError("XML_ERROR", "a domain needs at least one vCPU");
    if ((given.current ?? 0) > given.count) {
      throw virtError("CONFIG_UNSUPPORTED", "maximum vCPU count must not be less than current vCPU count");
    }
    if (given.current === given.count) given.current = undefined;
    return given;
  },
);

const declared = element("cpu", {
  mode: fallback(attribute(oneOf("custom", "host-model", "host-passthrough", "maximum")), "custom"),
  match: optional(attribute(oneOf("exact", "minimum", "strict"))),
  check: optional(attribute(oneOf("none", "partial", "full"))),
  migratable: optional(attribute(onOff)),
  model: optional(
    element("model", {
      fallback: fallback(attribute(oneOf("allow", "forbid")), "allow"),
      vendorId: ofMachines(attribute(string, "vendor_id")),
      name: optional(text(string)),
    }),
  ),
  vendor: optional(leaf("vendor", string)),
  topology: optional(
    element("topology", {
      sockets: attribute(uint),
      dies: fallback(attribute(uint), 1),
      clusters: ofMachines(attribute(uint)),
      cores: attribute(uint),
      threads: attribute(uint),
    }),
  ),
  cache: ofMachines(
    element("cache", {
      level: optional(attribute(uint)),
      mode: attribute(oneOf("emulate", "passthrough", "disable")),
    }),
  ),
  addressBits: ofMachines(
    element("maxphysaddr", {
      mode: attribute(oneOf("emulate", "passthrough")),
      bits: optional(attribute(uint)),
    }),
  ),
  features: many(
    element("feature", {
      policy: fallback(attribute(oneOf("require", "force", "optional", "disable", "forbid")), "require"),
      name: attribute(string),
    }),
  ),
  numa: ofMachines(numa),
});

export type Cpu = Value<typeof declared>;

export const cpu = refine(declared, (given): Cpu => {
  switch (given.mode) {
    case "custom":
      return given.model?.name ? { match: "exact", ...given } : given;
    case "host-model":
      return { check: "partial", ...given, match: undefined };
    case "host-passthrough":
    case "maximum":
      return { check: "none", migratable: true, ...given, match: undefined };
  }
});
