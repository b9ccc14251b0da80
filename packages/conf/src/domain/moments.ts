import { virtError } from "@virtbus/protocol";
import { encryption } from "../storage/encryption.js";
import { DocumentFormat, implied } from "../xml/document.js";
import { int, oneOf, string, uint } from "../xml/scalars.js";
import {
  attribute,
  childField,
  element,
  fallback,
  leaf,
  many,
  opaque,
  optional,
  refine,
  type Value,
} from "../xml/schema.js";
import { snapshotMode } from "./devices/disk.js";
import { backingStore, imageFormat, source, sourceFields, storageType } from "./devices/storage-source.js";
import { domain } from "./domain.js";

const name = optional(leaf("name", string));
const description = optional(leaf("description", string));
const parent = optional(element("parent", { name: leaf("name", string) }));
const creationTime = optional(leaf("creationTime", int));
const driver = optional(
  element("driver", { name: optional(attribute(string)), type: optional(attribute(imageFormat)) }),
);

const snapshotDisk = element("disk", {
  name: attribute(string),
  snapshot: optional(attribute(snapshotMode)),
  type: optional(attribute(storageType)),
  driver,
  source: optional(source),
});

const snapshotMemory = refine(
  element("memory", { snapshot: optional(attribute(snapshotMode)), file: optional(attribute(string)) }),
  (given) => {
    const { file, snapshot = file === undefined ? undefined : "external" } = given;
    if (snapshot === "manual") throw virtError("XML_ERROR", "unknown memory snapshot setting 'manual'");
    if (file !== undefined && snapshot !== "external")
      throw virtError("XML_ERROR", `memory filename '${file}' requires external snapshot`);
    if (snapshot === "external" && !file?.startsWith("/"))
      throw virtError("XML_ERROR", "external memory snapshots require an absolute filename");
    return { ...given, snapshot };
  },
);

// biome-ignore format: a plain list
const snapshotState = oneOf(
  "nostate", "running", "blocked", "paused", "shutdown", "shutoff", "crashed", "pmsuspended", "disk-snapshot",
);

const snapshot = element("domainsnapshot", {
  name,
  description,
  state: optional(leaf("state", snapshotState)),
  parent,
  creationTime,
  memory: implied(snapshotMemory),
  disks: implied(element("disks", { all: many(snapshotDisk) })),
  /** As it ran, or as it was defined if it did not. */
  domain: optional(domain),
  inactiveDomain: optional(childField("inactiveDomain", domain)),
  /** These two come with the snapshots that libvirt made. */
  cookie: optional(opaque("cookie")),
  active: optional(leaf("active", uint)),
});

export type SnapshotDefinition = Value<typeof snapshot>;
export type SnapshotDisk = Value<typeof snapshotDisk>;

export const snapshotXml: DocumentFormat<SnapshotDefinition> = new DocumentFormat(
  snapshot,
  "domain_snapshot",
);

const checkpointDisk = element("disk", {
  name: attribute(string),
  checkpoint: fallback(attribute(oneOf("bitmap", "no")), "bitmap"),
  bitmap: optional(attribute(string)),
  size: optional(attribute(uint)),
});

const checkpoint = element("domaincheckpoint", {
  name,
  description,
  parent,
  creationTime,
  disks: implied(element("disks", { all: many(checkpointDisk) })),
  domain: optional(domain),
});

export type CheckpointDefinition = Value<typeof checkpoint>;

export const checkpointXml: DocumentFormat<CheckpointDefinition> = new DocumentFormat(
  checkpoint,
  "domain_checkpoint",
);

const backupDisk = element("disk", {
  name: attribute(string),
  backup: fallback(attribute(oneOf("yes", "no")), "yes"),
  type: optional(attribute(storageType)),
  mode: optional(attribute(oneOf("full", "incremental"), "backupmode")),
  incremental: optional(attribute(string)),
  index: optional(attribute(uint)),
  driver,
  target: optional(element("target", sourceFields)),
});

const backup = element("domainbackup", {
  mode: fallback(attribute(oneOf("push", "pull")), "push"),
  incremental: optional(leaf("incremental", string)),
  disks: implied(element("disks", { all: many(backupDisk) })),
});

export type BackupDefinition = Value<typeof backup>;
export type BackupDisk = Value<typeof backupDisk>;

export const backupXml: DocumentFormat<BackupDefinition> = new DocumentFormat(backup, "domain_backup");

/** Where a block copy goes. It is a <disk>, of which only the storage counts. */
const copyTarget = element("disk", {
  type: fallback(attribute(storageType), "file"),
  driver,
  source: optional(source),
  backingStore: optional(backingStore),
  encryption: optional(encryption),
});

export const copyTargetXml: DocumentFormat<Value<typeof copyTarget>> = new DocumentFormat(
  copyTarget,
  "disk_definition",
);
