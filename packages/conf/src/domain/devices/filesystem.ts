import { virtError } from "@virtbus/protocol";
import { toBytes } from "../../units.js";
import { implied } from "../../xml/document.js";
import { fileMode, oneOf, onOff, string, uint } from "../../xml/scalars.js";
import { attribute, element, fallback, flag, leaf, optional, refine, type Value } from "../../xml/schema.js";
import { ofMachines } from "../container.js";
import { placement } from "./address.js";
import { VIRTIO_MODELS, virtioOptions } from "./virtio.js";

const declared = element("filesystem", {
  type: fallback(attribute(oneOf("mount", "bind", "ram", "file", "block", "template", "volume")), "mount"),
  accessMode: fallback(attribute(oneOf("passthrough", "mapped", "squash"), "accessmode"), "passthrough"),
  model: ofMachines(attribute(oneOf(...VIRTIO_MODELS))),
  multipleDevices: ofMachines(attribute(oneOf("default", "remap", "forbid", "warn"), "multidevs")),
  fileMode: ofMachines(attribute(fileMode, "fmode")),
  folderMode: ofMachines(attribute(fileMode, "dmode")),
  driver: optional(
    element("driver", {
      type: optional(attribute(string)),
      format: optional(attribute(string)),
      writePolicy: ofMachines(attribute(oneOf("immediate"), "wrpolicy")),
      queue: ofMachines(attribute(uint)),
      ...virtioOptions,
    }),
  ),
  binary: ofMachines(
    element("binary", {
      path: optional(attribute(string)),
      xattr: optional(attribute(onOff)),
      cache: optional(leaf("cache", oneOf("none", "always"), "mode")),
      sandbox: optional(leaf("sandbox", oneOf("namespace", "chroot"), "mode")),
      lock: optional(
        element("lock", { posix: optional(attribute(onOff)), flock: optional(attribute(onOff)) }),
      ),
      threads: optional(leaf("thread_pool", uint, "size")),
    }),
  ),
  source: implied(
    element("source", {
      dir: optional(attribute(string)),
      /** Of a virtiofsd that someone else runs. */
      socket: ofMachines(attribute(string)),
      file: optional(attribute(string)),
      dev: optional(attribute(string)),
      pool: optional(attribute(string)),
      volume: optional(attribute(string)),
      usage: optional(attribute(uint)),
      units: optional(attribute(string)),
    }),
  ),
  target: fallback(leaf("target", string, "dir"), ""),
  readonly: flag("readonly"),
  alias: placement.alias,
  address: ofMachines(placement.address),
});

export type Filesystem = Value<typeof declared>;

/** A path on the host, or for type "bind" in the container. Undefined for the types that have none. */
export function filesystemSource({ type, source }: Filesystem): string | undefined {
  if (type === "mount" || type === "bind") return source.dir;
  return type === "file" ? source.file : type === "block" ? source.dev : undefined;
}

export const filesystem = refine(declared, (given, path): Filesystem => {
  const { type, source, target } = given;
  if (!target) throw virtError("NO_TARGET", filesystemSource(given) ?? path);
  if (type === "template" || type === "volume" || source.socket) return given;
  if (type !== "ram") {
    if (!filesystemSource(given)) throw virtError("NO_SOURCE", target);
    return given;
  }
  if (!source.usage) throw virtError("XML_ERROR", `missing 'usage' attribute for RAM filesystem, at ${path}`);
  const usage = Math.ceil(toBytes(source.usage, source.units ?? "KiB") / 1024);
  return { ...given, source: { ...source, usage, units: "KiB" } };
});
