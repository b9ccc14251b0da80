import { isAbsolute, normalize } from "node:path";
import { virtError } from "@virtbus/protocol";
import { checkName, identity } from "../identity.js";
import { toBytes } from "../units.js";
import { DocumentFormat, implied } from "../xml/document.js";
import { fileMode, int, oneOf, string, uint } from "../xml/scalars.js";
import {
  attribute,
  type ElementField,
  element,
  fallback,
  type Kept,
  leaf,
  optional,
  refine,
  text,
  type Value,
} from "../xml/schema.js";

export interface ByteSize extends Kept {
  unit: string;
  bytes: number;
}

export function byteSize(name: string): ElementField<ByteSize> {
  const declared = element(name, { unit: fallback(attribute(string), "bytes"), bytes: text(uint) });
  return refine(declared, (given) => ({ ...given, unit: "bytes", bytes: toBytes(given.bytes, given.unit) }));
}

/** An owner or group of -1 means the daemon's own. */
export const permissions = element("permissions", {
  mode: optional(leaf("mode", fileMode)),
  owner: optional(leaf("owner", int)),
  group: optional(leaf("group", int)),
});

export type Permissions = Value<typeof permissions>;

// biome-ignore format: a plain list
const poolType = oneOf(
  "dir", "fs", "netfs", "logical", "disk", "iscsi", "iscsi-direct", "scsi", "mpath", "rbd", "sheepdog", "gluster", "zfs",
  "vstorage",
);

const declared = element("pool", {
  type: attribute(poolType),
  ...identity,
  capacity: optional(byteSize("capacity")),
  allocation: optional(byteSize("allocation")),
  available: optional(byteSize("available")),
  source: implied(element("source", {})),
  target: implied(
    element("target", { path: optional(leaf("path", string)), permissions: optional(permissions) }),
  ),
});

const pool = refine(declared, (given) => {
  const { path } = given.target;
  checkName(given.name);
  if (path === undefined && given.type === "dir")
    throw virtError("XML_ERROR", "missing storage pool target path");
  if (path === undefined) return given;
  if (!isAbsolute(path)) throw virtError("XML_ERROR", `the pool's target path '${path}' must be absolute`);
  return { ...given, target: { ...given.target, path: normalize(path).replace(/(?<=.)\/$/, "") } };
});

export type PoolDefinition = Value<typeof pool>;

export const poolXml: DocumentFormat<PoolDefinition> = new DocumentFormat(pool, "storage_pool_definition");
