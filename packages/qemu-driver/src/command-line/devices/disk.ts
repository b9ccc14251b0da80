import { chainOf, type Disk, type DriveAddress, diskNumber } from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { CACHE_MODES, chainNodes, formatNode, type ImageAccess } from "../../images/nodes.js";
import { type Command, choose, type Properties } from "../command.js";
import { bootIndex, controllerId, ioThread, placed, scsiBay } from "./placement.js";
import { virtioDevice, virtioProperties } from "./virtio.js";

export const DISK_DEVICES: readonly string[] = ["disk", "cdrom", "floppy", "lun"];
export const DISK_BUSES: readonly string[] = ["ide", "fdc", "scsi", "virtio", "usb", "sata"];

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

function driveBay(command: Command, disk: Disk, address: DriveAddress): Properties {
  const { controller, bus, unit } = address;
  if (disk.target.bus === "fdc") return { unit };
  const type = disk.target.bus === "ide" || disk.target.bus === "sata" ? disk.target.bus : "scsi";
  const id = controllerId(command, type, controller);
  if (type === "ide") return { bus: `${id}.${bus}`, unit };
  if (type === "sata") return { bus: `${id}.${unit}` };
  return {
    ...scsiBay(command, address),
    device_id: disk.device === "lun" ? undefined : (disk.serial ?? `drive-${disk.alias}`),
  };
}

function modelOf(disk: Disk, path: string): string {
  const { device, target, model } = disk;
  if (device === "disk" && target.bus === "virtio")
    return virtioDevice("virtio-blk", disk, model, `${path}/@model`);
  if (model) unsupported(`${path}/@model`, model);
  const models: Record<string, string> = {
    disk: { ide: "ide-hd", sata: "ide-hd", scsi: "scsi-hd", usb: "usb-storage" },
    cdrom: { ide: "ide-cd", sata: "ide-cd", scsi: "scsi-cd", usb: "usb-storage" },
    floppy: { fdc: "floppy" },
    lun: { scsi: "scsi-block" },
  }[device];
  return choose(models, target.bus, `${path}/target/@bus`);
}

function worldWideName(wwn: string, path: string): bigint {
  return /^(0x)?[\da-f]{16}$/i.test(wwn) ? BigInt(`0x${wwn.slice(-16)}`) : unsupported(`${path}/wwn`, wwn);
}

/** What the guest is told of the hardware. QEMU refuses what a kind of drive does not have. */
function identity(
  { serial, wwn, vendor, product, geometry, blockSizes, target }: Disk,
  path: string,
): Properties {
  return {
    ...{ serial, wwn: wwn && worldWideName(wwn, path), vendor, product },
    ...{ removable: target.removable, rotation_rate: target.rotationRate },
    ...{
      cyls: geometry?.cyls,
      heads: geometry?.heads,
      secs: geometry?.secs,
      "bios-chs-trans": geometry?.trans,
    },
    ...{
      logical_block_size: blockSizes?.logical,
      physical_block_size: blockSizes?.physical,
      discard_granularity: blockSizes?.discard,
    },
  };
}

/** The device alone. Its images must be open. */
export function addDrive(command: Command, disk: Disk, path: string): void {
  const { address, driver, device } = disk;
  if (driver.name !== "qemu") unsupported(`${path}/driver/@name`, driver.name);
  // Either would take rights that QEMU is not given.
  if (disk.rawIo) unsupported(`${path}/@rawio`, "yes");
  if (disk.scsiCommands === "unfiltered") unsupported(`${path}/@sgio`, disk.scsiCommands);
  const model = modelOf(disk, path);
  const [[top], { read, write }] = [chainOf(disk), errorPolicies(disk)];
  const bootindex = bootIndex(command, disk);
  if (device === "floppy" && bootindex)
    command.add("-global", `isa-fdc.bootindex${diskNumber(disk) ? "B" : "A"}=${bootindex}`);
  const properties = {
    ...(address?.type === "drive"
      ? { id: disk.alias, ...driveBay(command, disk, address) }
      : placed(command, disk, path)),
    drive: top && disk.target.tray !== "open" ? formatNode(top) : undefined,
    bootindex: device === "floppy" ? undefined : bootindex,
    ...identity(disk, path),
    "share-rw": disk.shareable,
    "write-cache": device === "lun" ? undefined : CACHE_MODES[driver.cache ?? "default"]?.writeCache,
    werror: write && ERROR_ACTIONS[write],
    rerror: read && ERROR_ACTIONS[read],
    ...{
      iothread: ioThread(command, driver.ioThread, path),
      "num-queues": driver.queues,
      "queue-size": driver.queueSize,
    },
    ...virtioProperties(driver),
  };
  command.device(model, properties);
}

export function addDisk(command: Command, disk: Disk, path: string): void {
  if (!["file", "block", "network", "volume"].includes(disk.type)) unsupported(`${path}/@type`, disk.type);
  const access: ImageAccess = {
    file: (need) => command.plan.wiring.file(need),
    secret: (id, reference) => command.secret(id, reference),
  };
  const use = { readOnly: disk.readonly ?? false, settings: disk.driver, at: path };
  for (const node of chainNodes(chainOf(disk), use, access)) command.json("-blockdev", node);
  addDrive(command, disk, path);
}
