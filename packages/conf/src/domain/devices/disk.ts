import { virtError } from "@virtbus/protocol";
import { implied } from "../../xml/document.js";
import { oneOf, onOff, string, uint } from "../../xml/scalars.js";
import {
  attribute,
  type ElementField,
  element,
  fallback,
  flag,
  type Kept,
  leaf,
  optional,
  recursive,
  refine,
  type Value,
} from "../../xml/schema.js";
import { bootOrder, placement } from "./address.js";

const storageType = oneOf("file", "block", "dir", "network", "volume", "nvme", "vhostuser");
// biome-ignore format: a plain list
const imageFormat = oneOf(
  "raw", "qcow2", "qcow", "qed", "vmdk", "vdi", "vpc", "vhd", "iso", "dmg", "bochs", "cloop", "cow", "dir", "fat", "ploop",
);
const diskBus = oneOf("virtio", "ide", "sata", "scsi", "usb", "fdc", "sd", "xen");

export type ImageFormat = NonNullable<ReturnType<typeof imageFormat.parse>>;
export type DiskBus = NonNullable<ReturnType<typeof diskBus.parse>>;
export const parseImageFormat: (text: string) => ImageFormat | undefined = imageFormat.parse;

const source = element("source", {
  file: optional(attribute(string)),
  dev: optional(attribute(string)),
  index: optional(attribute(uint)),
});

/** One without a type ends the chain. Where there is none at all, the image's header is asked. */
export interface BackingStore extends Kept {
  type?: NonNullable<ReturnType<typeof storageType.parse>>;
  index?: number;
  format?: ImageFormat;
  source?: Value<typeof source>;
  backingStore?: BackingStore;
}

const backingStore: ElementField<BackingStore> = element("backingStore", {
  type: optional(attribute(storageType)),
  index: optional(attribute(uint)),
  format: optional(leaf("format", imageFormat, "type")),
  source: optional(source),
  backingStore: optional(recursive("backingStore", () => backingStore)),
});

const declared = element("disk", {
  type: fallback(attribute(storageType), "file"),
  device: fallback(attribute(oneOf("disk", "cdrom", "floppy", "lun")), "disk"),
  driver: implied(
    element("driver", {
      name: fallback(attribute(string), "qemu"),
      // A format is never guessed: a guest could make its raw disk look like an image of any host file.
      type: fallback(attribute(imageFormat), "raw"),
      cache: optional(
        attribute(oneOf("default", "none", "writethrough", "writeback", "directsync", "unsafe")),
      ),
      io: optional(attribute(oneOf("threads", "native", "io_uring"))),
      discard: optional(attribute(oneOf("unmap", "ignore"))),
      detectZeroes: optional(attribute(oneOf("off", "on", "unmap"), "detect_zeroes")),
    }),
  ),
  source: optional(source),
  backingStore: optional(backingStore),
  target: implied(
    element("target", {
      dev: fallback(attribute(string), ""),
      bus: optional(attribute(diskBus)),
      removable: optional(attribute(onOff)),
    }),
  ),
  readonly: flag("readonly"),
  shareable: flag("shareable"),
  serial: optional(leaf("serial", string)),
  bootOrder,
  ...placement,
});

const BUS_BY_PREFIX: Record<string, DiskBus> = { hd: "ide", sd: "scsi", vd: "virtio", xvd: "xen", fd: "fdc" };
const TARGET = /^(hd|sd|vd|xvd|fd)([a-z]{1,4})\d*$/;

export const disk = refine(declared, (given) => {
  const { dev } = given.target;
  const path = sourcePath(given);
  if (!dev) throw virtError("NO_TARGET", path ?? "without a source");
  const usualBus = BUS_BY_PREFIX[dev.match(TARGET)?.[1] ?? ""];
  if (!usualBus)
    throw virtError("XML_ERROR", `Unknown disk name '${dev}': expected one like vda, sda or hda`);
  const removable = given.device === "cdrom" || given.device === "floppy";
  if (!path && !removable && (given.type === "file" || given.type === "block"))
    throw virtError("NO_SOURCE", dev);
  if (given.shareable && !given.readonly && given.driver.type !== "raw") {
    throw virtError("CONFIG_UNSUPPORTED", `shared access for disk '${dev}' needs the raw format`);
  }
  return {
    ...given,
    readonly: given.readonly || given.device === "cdrom",
    target: { ...given.target, bus: given.target.bus ?? usualBus },
  };
});

export type Disk = Value<typeof disk>;

/** The host path of a disk or backing store. Undefined for an empty drive. */
export function sourcePath(storage: Pick<BackingStore, "type" | "source">): string | undefined {
  return (storage.type === "block" ? storage.source?.dev : storage.source?.file) || undefined;
}

/** vda is 0, vdz is 25 and vdaa is 26. */
export function diskNumber({ target }: Disk): number {
  const letters = target.dev.match(TARGET)?.[2] ?? "a";
  return [...letters].reduce((number, letter) => number * 26 + letter.charCodeAt(0) - 96, 0) - 1;
}
