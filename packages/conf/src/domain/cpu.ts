import { virtError } from "@virtbus/protocol";
import { oneOf, onOff, type Scalar, string, uint } from "../xml/scalars.js";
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

import { ofContainers } from "./container.js";

const cpuList: Scalar<string> = {
  ...string,
  expected: "a list of CPUs such as 0-3,^2,6",
  parse(given) {
    const items = given.split(",").map((item) => item.trim());
    return items.every((item) => /^(\^\d{1,4}|\d{1,4}(-\d{1,4})?)$/.test(item)) ? items.join() : undefined;
  },
};

export const vcpu = refine(
  element("vcpu", {
    placement: fallback(attribute(oneOf("static", "auto")), "static"),
    cpuset: ofContainers(attribute(cpuList)),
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
      name: optional(text(string)),
    }),
  ),
  vendor: optional(leaf("vendor", string)),
  topology: optional(
    element("topology", {
      sockets: attribute(uint),
      dies: fallback(attribute(uint), 1),
      cores: attribute(uint),
      threads: attribute(uint),
    }),
  ),
  features: many(
    element("feature", {
      policy: fallback(attribute(oneOf("require", "force", "optional", "disable", "forbid")), "require"),
      name: attribute(string),
    }),
  ),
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
