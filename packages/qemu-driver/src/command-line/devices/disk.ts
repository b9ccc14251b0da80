import { chainOf, type Disk, type DriveAddress } from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { CACHE_MODES, chainNodes, formatNode, type ImageAccess } from "../../images/nodes.js";
import { type Command, choose, type Properties } from "../command.js";
import { bootIndex, controllerId, placed, requireController } from "./placement.js";

export const DISK_DEVICES: readonly string[] = ["disk", "cdrom"];
export const DISK_BUSES: readonly string[] = ["ide", "scsi", "virtio", "usb", "sata"];

/** To retry, QEMU pauses the guest and keeps the request, which it sends again when it is resumed. */
const ERROR_ACTIONS = { stop: "stop", report: "report", ignore: "ignore", enospace: "enospc", retry: "stop" };

type ErrorPolicy = Disk["driver"]["errorPolicy"];

/** Reads follow the policy for writes, unless they have their own or it is about space. */
export function errorPolicies({ driver }: Disk): { read: ErrorPolicy; write: ErrorPolicy } {
  const { errorPolicy: write, readErrorPolicy: read = write === "enospace" ? undefined : write } = driver;
  return { read, write };
}

/** The name by which the monitor knows the device that holds the disk's images. */
export function driveId({ alias, target }: Disk): string {
  if (target.bus === "virtio") return `/machine/peripheral/${alias}/virtio-backend`;
  return target.bus === "usb" ? `/machine/peripheral/${alias}/${alias}.0/legacy[0]` : (alias ?? "");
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
  if (!["file", "block", "network", "volume"].includes(disk.type)) unsupported(`${path}/@type`, disk.type);
  if (!DISK_DEVICES.includes(device)) unsupported(`${path}/@device`, device);
  if (driver.name !== "qemu") unsupported(`${path}/driver/@name`, driver.name);
  const models: Record<string, string> =
    device === "cdrom"
      ? { ide: "ide-cd", sata: "ide-cd", scsi: "scsi-cd", usb: "usb-storage" }
      : { ide: "ide-hd", sata: "ide-hd", scsi: "scsi-hd", usb: "usb-storage", virtio: "virtio-blk-pci" };
  const model = choose(models, target.bus, `${path}/target/@bus`);
  const chain = chainOf(disk);
  const access: ImageAccess = {
    file: (need) => command.plan.wiring.file(need),
    secret: (id, reference) => command.secret(id, reference),
  };
  for (const node of chainNodes(
    chain,
    { readOnly: disk.readonly ?? false, settings: driver, at: path },
    access,
  ))
    command.json("-blockdev", node);
  const [[top], { read, write }] = [chain, errorPolicies(disk)];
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
    werror: write && ERROR_ACTIONS[write],
    rerror: read && ERROR_ACTIONS[read],
  });
}
