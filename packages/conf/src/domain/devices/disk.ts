import { virtError } from "@virtbus/protocol";
import { encryption } from "../../storage/encryption.js";
import { toBytes } from "../../units.js";
import { implied } from "../../xml/document.js";
import { oneOf, onOff, string, uint, yesNo } from "../../xml/scalars.js";
import {
  attribute,
  element,
  fallback,
  flag,
  leaf,
  optional,
  refine,
  text,
  type Value,
} from "../../xml/schema.js";
import { ofMachines } from "../container.js";
import { bootOptions, bootOrder, placement } from "./address.js";
import { ioTune } from "./io-tune.js";
import {
  auth,
  backingStore,
  imageFormat,
  type Source,
  source,
  sourcePath,
  storageType,
} from "./storage-source.js";
import { notifications, VIRTIO_MODELS, virtioOptions } from "./virtio.js";

const diskBus = oneOf("virtio", "ide", "sata", "scsi", "usb", "fdc", "sd", "xen");

export type DiskBus = NonNullable<ReturnType<typeof diskBus.parse>>;

export const snapshotMode = oneOf("no", "internal", "external", "manual");

/** Where a block job is taking the disk. */
const mirror = element("mirror", {
  type: optional(attribute(storageType)),
  file: optional(attribute(string)),
  fileFormat: optional(attribute(imageFormat, "format")),
  job: optional(attribute(oneOf("copy", "active-commit"))),
  ready: optional(attribute(oneOf("yes", "abort", "pivot"))),
  format: optional(leaf("format", imageFormat, "type")),
  source: optional(source),
  backingStore: optional(backingStore),
});

const declared = element("disk", {
  type: fallback(attribute(storageType), "file"),
  device: fallback(attribute(oneOf("disk", "cdrom", "floppy", "lun")), "disk"),
  model: ofMachines(attribute(oneOf(...VIRTIO_MODELS))),
  rawIo: ofMachines(attribute(yesNo, "rawio")),
  scsiCommands: ofMachines(attribute(oneOf("filtered", "unfiltered"), "sgio")),
  snapshot: optional(attribute(snapshotMode)),
  driver: implied(
    element("driver", {
      name: fallback(attribute(string), "qemu"),
      // A format is never guessed: a guest could make its raw disk look like an image of any host file.
      type: fallback(attribute(imageFormat), "raw"),
      cache: optional(
        attribute(oneOf("default", "none", "writethrough", "writeback", "directsync", "unsafe")),
      ),
      errorPolicy: ofMachines(
        attribute(oneOf("stop", "report", "ignore", "enospace", "retry"), "error_policy"),
      ),
      readErrorPolicy: ofMachines(attribute(oneOf("stop", "report", "ignore", "retry"), "rerror_policy")),
      retryIntervalMs: ofMachines(attribute(uint, "retry_interval")),
      retryTimeoutMs: ofMachines(attribute(uint, "retry_timeout")),
      io: optional(attribute(oneOf("threads", "native", "io_uring"))),
      ioThread: ofMachines(attribute(uint, "iothread")),
      discard: optional(attribute(oneOf("unmap", "ignore"))),
      detectZeroes: optional(attribute(oneOf("off", "on", "unmap"), "detect_zeroes")),
      queues: ofMachines(attribute(uint)),
      queueSize: ofMachines(attribute(uint, "queue_size")),
      ...notifications,
      ...virtioOptions,
      metadataCache: ofMachines(
        element("metadata_cache", {
          size: refine(
            element("max_size", { unit: fallback(attribute(string), "bytes"), bytes: text(uint) }),
            (given) => ({ ...given, unit: "bytes", bytes: toBytes(given.bytes, given.unit) }),
          ),
        }),
      ),
    }),
  ),
  auth: ofMachines(auth),
  source: optional(source),
  backingStore: optional(backingStore),
  geometry: ofMachines(
    element("geometry", {
      cyls: attribute(uint),
      heads: attribute(uint),
      secs: attribute(uint),
      trans: optional(attribute(oneOf("auto", "none", "lba"))),
    }),
  ),
  blockSizes: ofMachines(
    element("blockio", {
      logical: optional(attribute(uint, "logical_block_size")),
      physical: optional(attribute(uint, "physical_block_size")),
      discard: optional(attribute(uint, "discard_granularity")),
    }),
  ),
  mirror: ofMachines(mirror),
  target: implied(
    element("target", {
      dev: fallback(attribute(string), ""),
      bus: optional(attribute(diskBus)),
      tray: ofMachines(attribute(oneOf("open", "closed"))),
      removable: optional(attribute(onOff)),
      rotationRate: ofMachines(attribute(uint, "rotation_rate")),
    }),
  ),
  ioTune: ofMachines(ioTune),
  readonly: flag("readonly"),
  shareable: flag("shareable"),
  serial: optional(leaf("serial", string)),
  encryption: ofMachines(encryption),
  wwn: ofMachines(leaf("wwn", string)),
  vendor: ofMachines(leaf("vendor", string)),
  product: ofMachines(leaf("product", string)),
  bootOrder,
  bootOptions,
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
    type: !given.source && given.type === "block" ? "file" : given.type,
    readonly: given.readonly || given.device === "cdrom",
    target: { ...given.target, bus: given.target.bus ?? usualBus },
  };
});

export type Disk = Value<typeof disk>;

/** Refuses a disk that says too little or contradicts itself. It is no rule of the format, since earlier releases stored such disks. */
export function checkDisk({ type, device, driver, source, target }: Disk): void {
  const refuse = (why: string): never => {
    throw virtError("XML_ERROR", `${why}, in disk '${target.dev}'`);
  };
  const { errorPolicy, readErrorPolicy, retryIntervalMs, retryTimeoutMs } = driver;
  if (
    (retryIntervalMs ?? retryTimeoutMs) !== undefined &&
    errorPolicy !== "retry" &&
    readErrorPolicy !== "retry"
  )
    refuse("retry_interval and retry_timeout need the error policy 'retry'");
  if (retryIntervalMs === 0) refuse("retry_interval must be at least 1 ms");
  const { protocol, pool, volume }: Source = source ?? {};
  if (!source && (device === "cdrom" || device === "floppy")) return;
  if (type === "network" && !protocol) refuse("missing network source protocol type");
  if (type === "volume" && !(pool && volume) && (device === "disk" || pool || volume))
    refuse("'pool' and 'volume' must be specified together for 'pool' type source");
}

/** vda is 0, vdz is 25 and vdaa is 26. */
export function diskNumber({ target }: Disk): number {
  const letters = target.dev.match(TARGET)?.[2] ?? "a";
  return [...letters].reduce((number, letter) => number * 26 + letter.charCodeAt(0) - 96, 0) - 1;
}
