import { encryption, secretReference } from "../../storage/encryption.js";
import { oneOf, string, uint, yesNo } from "../../xml/scalars.js";
import {
  attribute,
  type ElementField,
  element,
  fallback,
  type Kept,
  leaf,
  many,
  optional,
  recursive,
  refine,
  type Value,
} from "../../xml/schema.js";
import { ofMachines } from "../container.js";

export const storageType = oneOf("file", "block", "dir", "network", "volume", "nvme", "vhostuser");
// biome-ignore format: a plain list
export const imageFormat = oneOf(
  "raw", "qcow2", "qcow", "qed", "vmdk", "vdi", "vpc", "vhd", "iso", "dmg", "bochs", "cloop", "cow", "dir", "fat", "ploop",
);

export type StorageType = NonNullable<ReturnType<typeof storageType.parse>>;
export type ImageFormat = NonNullable<ReturnType<typeof imageFormat.parse>>;
export const parseImageFormat: (text: string) => ImageFormat | undefined = imageFormat.parse;

export const auth = element("auth", { username: attribute(string), secret: secretReference });

const host = element("host", {
  transport: optional(attribute(oneOf("tcp", "unix", "rdma"))),
  name: optional(attribute(string)),
  port: optional(attribute(uint)),
  socket: optional(attribute(string)),
});

export const sourceFields = {
  file: optional(attribute(string)),
  dev: optional(attribute(string)),
  protocol: optional(attribute(string)),
  name: optional(attribute(string)),
  query: optional(attribute(string)),
  tls: optional(attribute(yesNo)),
  pool: optional(attribute(string)),
  volume: optional(attribute(string)),
  mode: optional(attribute(oneOf("host", "direct"))),
  startupPolicy: optional(attribute(oneOf("mandatory", "requisite", "optional"))),
  index: optional(attribute(uint)),
  /** With the model dac and relabel='no', the file is not lent to QEMU's user. */
  labels: ofMachines(
    many(
      element("seclabel", { model: optional(attribute(string)), relabel: fallback(attribute(yesNo), true) }),
    ),
  ),
  hosts: optional(many(host)),
  snapshot: optional(leaf("snapshot", string, "name")),
  config: optional(leaf("config", string, "file")),
  initiator: optional(element("initiator", { iqn: leaf("iqn", string, "name") })),
  reconnect: optional(leaf("reconnect", uint, "delay")),
  auth: optional(auth),
  encryption: ofMachines(encryption),
};

const declared = element("source", sourceFields);

export interface Source extends Value<typeof declared> {
  /** Where a volume is, once that has been looked up. It is no part of the XML. */
  resolved?: { type: "file" | "block"; path: string };
}

const USUAL_PORTS: Record<string, number> = { iscsi: 3260, gluster: 24007 };

export const source: ElementField<Source> = refine(declared, (given) => {
  const { protocol = "", name, hosts = [] } = given;
  for (const one of Object.hasOwn(USUAL_PORTS, protocol) ? hosts : [])
    if (one.transport !== "unix") one.port ??= USUAL_PORTS[protocol];
  return protocol === "iscsi" && name && !name.includes("/") ? { ...given, name: `${name}/0` } : given;
});

/** One without a type ends the chain. Where there is none at all, the image's header is asked. */
export interface BackingStore extends Kept {
  type?: StorageType;
  index?: number;
  format?: ImageFormat;
  source?: Source;
  backingStore?: BackingStore;
}

export const backingStore: ElementField<BackingStore> = element("backingStore", {
  type: optional(attribute(storageType)),
  index: optional(attribute(uint)),
  format: optional(leaf("format", imageFormat, "type")),
  source: optional(source),
  backingStore: optional(recursive("backingStore", () => backingStore)),
});

/** The host path of a disk or backing store. Undefined for an empty drive, and for one on the network. */
export function sourcePath({ type, source }: Pick<BackingStore, "type" | "source">): string | undefined {
  if (type === "volume") return source?.resolved?.path;
  return (type === "block" ? source?.dev : type === "network" ? undefined : source?.file) || undefined;
}

/** False for an empty drive. */
export function hasSource(storage: Pick<BackingStore, "type" | "source">): boolean {
  const { type, source } = storage;
  return Boolean(
    type === "network" ? source?.protocol : type === "volume" ? source?.volume : sourcePath(storage),
  );
}
