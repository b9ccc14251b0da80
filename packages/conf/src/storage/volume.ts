import { virtError } from "@virtbus/protocol";
import { checkName, identity } from "../identity.js";
import { DocumentFormat, implied } from "../xml/document.js";
import { oneOf, string } from "../xml/scalars.js";
import {
  attribute,
  element,
  type Field,
  fallback,
  flag,
  leaf,
  many,
  optional,
  refine,
  type Value,
} from "../xml/schema.js";
import { encryption } from "./encryption.js";
import { byteSize, deviceSpan, permissions } from "./pool.js";

const format = optional(leaf("format", string, "type"));

const time = (name: string): Field<string | undefined> => optional(leaf(name, string));

/** Seconds, with a fraction that a number could not hold. */
const timestamps = optional(
  element("timestamps", {
    atime: time("atime"),
    mtime: time("mtime"),
    ctime: time("ctime"),
    btime: time("btime"),
  }),
);

const device = element("device", { path: attribute(string), extents: many(element("extent", deviceSpan)) });

const declared = element("volume", {
  type: fallback(attribute(oneOf("file", "block", "dir", "network", "netdir", "ploop")), "file"),
  name: identity.name,
  key: optional(leaf("key", string)),
  source: optional(element("source", { devices: many(device) })),
  capacity: optional(byteSize("capacity")),
  allocation: optional(byteSize("allocation")),
  physical: optional(byteSize("physical")),
  target: implied(
    element("target", {
      path: optional(leaf("path", string)),
      format,
      permissions: optional(permissions),
      timestamps,
      encryption: optional(encryption),
      compat: optional(leaf("compat", oneOf("0.10", "1.1"))),
      nocow: flag("nocow"),
      clusterSize: optional(byteSize("clusterSize")),
      features: optional(
        element("features", { lazyRefcounts: flag("lazy_refcounts"), extendedL2: flag("extended_l2") }),
      ),
    }),
  ),
  backingStore: optional(
    element("backingStore", {
      path: leaf("path", string),
      format,
      permissions: optional(permissions),
      timestamps,
    }),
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
