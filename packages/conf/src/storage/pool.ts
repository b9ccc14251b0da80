import { isAbsolute, normalize } from "node:path";
import { virtError } from "@virtbus/protocol";
import { checkName, identity } from "../identity.js";
import { toBytes } from "../units.js";
import { DocumentFormat, implied } from "../xml/document.js";
import { fileMode, int, oneOf, string, uint, yesNo } from "../xml/scalars.js";
import {
  attribute,
  type ElementField,
  element,
  fallback,
  type Kept,
  leaf,
  many,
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
  label: optional(leaf("label", string)),
});

export type Permissions = Value<typeof permissions>;

// biome-ignore format: a plain list
export const POOL_TYPES = [
  "dir", "fs", "netfs", "logical", "disk", "iscsi", "iscsi-direct", "scsi", "mpath", "rbd", "sheepdog", "gluster", "zfs",
  "vstorage",
] as const;

/** Bytes of a device, up to and without `end`. */
export const deviceSpan = { start: attribute(uint), end: attribute(uint) };

const source = element("source", {
  hosts: many(element("host", { name: attribute(string), port: optional(attribute(uint)) })),
  devices: many(
    element("device", {
      path: attribute(string),
      partSeparator: optional(attribute(yesNo, "part_separator")),
      freeExtents: many(element("freeExtent", deviceSpan)),
    }),
  ),
  dir: optional(leaf("dir", string, "path")),
  name: optional(leaf("name", string)),
  format: optional(leaf("format", string, "type")),
  protocol: optional(leaf("protocol", string, "ver")),
  vendor: optional(leaf("vendor", string, "name")),
  product: optional(leaf("product", string, "name")),
});

export type PoolSource = Value<typeof source>;

export const poolSourceXml: DocumentFormat<PoolSource> = new DocumentFormat(
  source,
  "storage_source_specification",
);

/** The formats that a type of pool can have. The first is the default. */
export const SOURCE_FORMATS: Partial<Record<(typeof POOL_TYPES)[number], string[]>> = {
  fs: "auto ext2 ext3 ext4 ufs iso9660 udf gfs gfs2 vfat hfs+ xfs ocfs2 vmfs".split(" "),
  netfs: ["auto", "nfs", "glusterfs", "cifs"],
  logical: ["lvm2", "unknown"],
  disk: ["unknown", "dos", "gpt"],
};

const declared = element("pool", {
  type: attribute(oneOf(...POOL_TYPES)),
  ...identity,
  capacity: optional(byteSize("capacity")),
  allocation: optional(byteSize("allocation")),
  available: optional(byteSize("available")),
  features: optional(element("features", { cow: optional(leaf("cow", yesNo, "state")) })),
  source: implied(source),
  target: implied(
    element("target", { path: optional(leaf("path", string)), permissions: optional(permissions) }),
  ),
  mountOptions: optional(
    element("fs:mount_opts", { options: many(element("fs:option", { name: attribute(string) })) }),
  ),
});

const pool = refine(declared, (given) => {
  checkName(given.name);
  given.source.format ??= SOURCE_FORMATS[given.type]?.[0];
  if (given.type === "logical") {
    given.source.name ??= given.name;
    given.target.path = `/dev/${given.source.name}`;
  }
  const { path } = given.target;
  if (path === undefined && given.type === "dir")
    throw virtError("XML_ERROR", "missing storage pool target path");
  if (path === undefined) return given;
  if (!isAbsolute(path)) throw virtError("XML_ERROR", `the pool's target path '${path}' must be absolute`);
  return { ...given, target: { ...given.target, path: normalize(path).replace(/(?<=.)\/$/, "") } };
});

export type PoolDefinition = Value<typeof pool>;

export const poolXml: DocumentFormat<PoolDefinition> = new DocumentFormat(pool, "storage_pool_definition");
