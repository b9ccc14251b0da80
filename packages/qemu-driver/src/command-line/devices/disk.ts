import { type BackingStore, type Disk, type DriveAddress, type ImageFormat, sourcePath } from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { type Command, choose, type Properties } from "../command.js";
import { bootIndex, controllerId, placed, requireController } from "./placement.js";

/** For each cache mode: O_DIRECT, whether flushes are ignored, and whether the guest sees a write cache. */
const CACHE_MODES: Record<string, { direct?: boolean; noFlush?: boolean; writeCache?: "on" | "off" }> = {
  default: {},
  none: { direct: true, noFlush: false, writeCache: "on" },
  writeback: { direct: false, noFlush: false, writeCache: "on" },
  writethrough: { direct: false, noFlush: false, writeCache: "off" },
  directsync: { direct: true, noFlush: false, writeCache: "off" },
  unsafe: { direct: false, noFlush: true, writeCache: "on" },
};

const FORMATS: Record<string, { driver: string; layered?: boolean }> = {
  raw: { driver: "raw" },
  iso: { driver: "raw" },
  qcow2: { driver: "qcow2", layered: true },
  qcow: { driver: "qcow", layered: true },
  qed: { driver: "qed", layered: true },
  vmdk: { driver: "vmdk", layered: true },
  vdi: { driver: "vdi" },
  vpc: { driver: "vpc" },
  vhd: { driver: "vpc" },
};

export const DISK_DEVICES: readonly string[] = ["disk", "cdrom"];
export const DISK_BUSES: readonly string[] = ["ide", "scsi", "virtio", "usb", "sata"];

/** One image of a disk. */
export interface Layer {
  type: BackingStore["type"];
  path: string;
  format: ImageFormat | undefined;
  index: number | undefined;
}

/** From the image that the guest writes to, down to its base. Empty for an empty drive. */
export function layersOf(disk: Disk): Layer[] {
  const top = sourcePath(disk);
  if (!top) return [];
  const layers: Layer[] = [
    { type: disk.type, path: top, format: disk.driver.type, index: disk.source?.index },
  ];
  for (let store: BackingStore | undefined = disk.backingStore; store?.type; store = store.backingStore) {
    layers.push({
      type: store.type,
      path: sourcePath(store) ?? "",
      format: store.format,
      index: store.index,
    });
  }
  return layers;
}

export function formatNode({ index }: Layer): string {
  return `libvirt-${index}-format`;
}

/** Names every image to QEMU, which therefore never opens a file on the word of an image's header. */
function addImages(command: Command, disk: Disk, path: string): void {
  const { driver: settings } = disk;
  const { direct, noFlush } = choose(CACHE_MODES, settings.cache ?? "default", `${path}/driver/@cache`);
  const cache = direct === undefined ? undefined : { direct, "no-flush": noFlush };
  const layers = layersOf(disk);
  for (const [depth, layer] of [...layers.entries()].reverse()) {
    const at = path + "/backingStore".repeat(depth);
    const protocol = choose({ file: "file", block: "host_device" }, layer.type, `${at}/@type`);
    const { driver, layered } = choose(
      FORMATS,
      layer.format,
      `${at}/${depth === 0 ? "driver" : "format"}/@type`,
    );
    const readOnly = depth > 0 || (disk.readonly ?? false);
    const below = layers[depth + 1];
    if (below && !layered) unsupported(`${at}/backingStore under the format`, layer.format);
    const storage = `libvirt-${layer.index}-storage`;
    command.json("-blockdev", {
      driver: protocol,
      "node-name": storage,
      filename: command.plan.wiring.file({
        path: layer.path,
        access: readOnly ? "read" : "write",
        what: "storage file",
      }),
      aio: settings.io,
      cache,
      "auto-read-only": true,
      discard: "unmap",
    });
    command.json("-blockdev", {
      driver,
      "node-name": formatNode(layer),
      file: storage,
      "read-only": readOnly,
      cache,
      discard: settings.discard,
      // Turning zeroes into holes is only allowed where discarding is.
      "detect-zeroes":
        settings.detectZeroes === "unmap" && settings.discard !== "unmap" ? "on" : settings.detectZeroes,
      backing: layered ? (below ? formatNode(below) : null) : undefined,
    });
  }
}

function driveBay(command: Command, disk: Disk, { controller, bus, target, unit }: DriveAddress): Properties {
  const type = disk.target.bus === "ide" || disk.target.bus === "sata" ? disk.target.bus : "scsi";
  const id = controllerId(command, type, controller);
  if (type === "ide") return { bus: `${id}.${bus}`, unit };
  if (type === "sata") return { bus: `${id}.${unit}` };
  const narrow = requireController(command, type, controller).model === "lsilogic";
  const place = narrow ? { "scsi-id": unit } : { channel: bus, "scsi-id": target, lun: unit };
  return { bus: `${id}.0`, ...place, device_id: disk.serial ?? `drive-${disk.alias}` };
}

export function addDisk(command: Command, disk: Disk, path: string): void {
  const { device, target, address, driver } = disk;
  if (disk.type !== "file" && disk.type !== "block") unsupported(`${path}/@type`, disk.type);
  if (!DISK_DEVICES.includes(device)) unsupported(`${path}/@device`, device);
  if (driver.name !== "qemu") unsupported(`${path}/driver/@name`, driver.name);
  const models: Record<string, string> =
    device === "cdrom"
      ? { ide: "ide-cd", sata: "ide-cd", scsi: "scsi-cd", usb: "usb-storage" }
      : { ide: "ide-hd", sata: "ide-hd", scsi: "scsi-hd", usb: "usb-storage", virtio: "virtio-blk-pci" };
  const model = choose(models, target.bus, `${path}/target/@bus`);
  addImages(command, disk, path);
  const [top] = layersOf(disk);
  command.device(model, {
    ...(address?.type === "drive"
      ? { id: disk.alias, ...driveBay(command, disk, address) }
      : placed(command, disk, path)),
    drive: top && formatNode(top),
    bootindex: bootIndex(command, disk),
    serial: disk.serial,
    removable: target.removable,
    "share-rw": disk.shareable,
    "write-cache": CACHE_MODES[driver.cache ?? "default"]?.writeCache,
  });
}
