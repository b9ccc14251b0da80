import { virtError } from "@virtbus/protocol";
import { checkName, identity } from "../identity.js";
import { DocumentFormat, implied } from "../xml/document.js";
import { oneOf, string } from "../xml/scalars.js";
import { attribute, element, fallback, flag, leaf, optional, refine, type Value } from "../xml/schema.js";
import { byteSize, permissions } from "./pool.js";

const format = optional(leaf("format", string, "type"));

const declared = element("volume", {
  type: fallback(attribute(oneOf("file", "block", "dir", "network", "netdir", "ploop")), "file"),
  name: identity.name,
  key: optional(leaf("key", string)),
  source: optional(element("source", {})),
  capacity: optional(byteSize("capacity")),
  allocation: optional(byteSize("allocation")),
  physical: optional(byteSize("physical")),
  target: implied(
    element("target", {
      path: optional(leaf("path", string)),
      format,
      permissions: optional(permissions),
      compat: optional(leaf("compat", oneOf("0.10", "1.1"))),
      features: optional(element("features", { lazyRefcounts: flag("lazy_refcounts") })),
    }),
  ),
  backingStore: optional(
    element("backingStore", { path: leaf("path", string), format, permissions: optional(permissions) }),
  ),
});

const volume = refine(declared, (given) => {
  checkName(given.name);
  if (given.name === "." || given.name === "..")
    throw virtError("XML_ERROR", `a volume cannot be named '${given.name}'`);
  return given;
});

export type VolumeDefinition = Value<typeof volume>;

export const volumeXml: DocumentFormat<VolumeDefinition> = new DocumentFormat(
  volume,
  "storage_volume_definition",
);
