import { toBytes } from "../units.js";
import { oneOf, string, uint, yesNo } from "../xml/scalars.js";
import {
  attribute,
  element,
  fallback,
  flag,
  leaf,
  many,
  optional,
  refine,
  restOf,
  text,
  type Value,
} from "../xml/schema.js";
import { cpuList } from "./cpu-list.js";
import { placement } from "./devices/address.js";

/** `kib` is in the document's unit only until `inKib` has run. */
export const size = { unit: fallback(attribute(string), "KiB"), kib: text(uint) };

export function inKib<T extends { unit: string; kib: number }>(given: T): T {
  return { ...given, unit: "KiB", kib: Math.ceil(toBytes(given.kib, given.unit) / 1024) };
}

/** How far memory devices can take it. */
export const maxMemory = refine(element("maxMemory", { slots: attribute(uint), ...size }), inKib);

const page = refine(
  element("page", { kib: attribute(uint, "size"), unit: size.unit, nodeset: optional(attribute(cpuList)) }),
  inKib,
);

export const memoryAccess = oneOf("shared", "private");

export const memoryBacking = element("memoryBacking", {
  hugePages: optional(element("hugepages", { pages: many(page) })),
  noSharePages: flag("nosharepages"),
  locked: flag("locked"),
  source: optional(leaf("source", oneOf("file", "anonymous", "memfd"), "type")),
  access: optional(leaf("access", memoryAccess, "mode")),
  allocation: optional(leaf("allocation", oneOf("immediate", "ondemand"), "mode")),
  allocationOptions: restOf("allocation", { threads: optional(attribute(uint)) }),
  /** No file of ours outlives the guest, so its memory is always discarded. */
  discard: flag("discard"),
});

export const memoryDevice = element("memory", {
  model: attribute(oneOf("dimm", "nvdimm", "virtio-pmem", "virtio-mem", "sgx-epc")),
  access: optional(attribute(memoryAccess)),
  discard: optional(attribute(yesNo)),
  source: optional(
    element("source", {
      nodes: optional(leaf("nodemask", cpuList)),
      pageSize: optional(refine(element("pagesize", size), inKib)),
      path: optional(leaf("path", string)),
      alignment: optional(refine(element("alignsize", size), inKib)),
      persistent: flag("pmem"),
    }),
  ),
  target: element("target", {
    size: refine(element("size", size), inKib),
    node: optional(leaf("node", uint)),
    label: optional(element("label", { size: refine(element("size", size), inKib) })),
    readonly: flag("readonly"),
    /** Of virtio-mem, the guest is asked to use this much, in steps of a block. */
    block: optional(refine(element("block", size), inKib)),
    requested: optional(refine(element("requested", size), inKib)),
    current: optional(refine(element("current", size), inKib)),
  }),
  ...placement,
});

export type MemoryDevice = Value<typeof memoryDevice>;
