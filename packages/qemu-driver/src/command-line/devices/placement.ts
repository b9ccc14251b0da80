import {
  builtInAddress,
  type Controller,
  type Device,
  type Disk,
  type DomainDefinition,
  type DriveAddress,
  findController,
  formatCcwAddress,
  type NetworkInterface,
  usualAlias,
} from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import type { Command, Properties } from "../command.js";

export const MAX_IO_THREADS = 1024;

export function requireController(command: Command, type: Controller["type"], index: number): Controller {
  const controller = findController(command.plan.definition.devices.controllers, type, index);
  if (controller) return controller;
  throw virtError(
    "CONFIG_UNSUPPORTED",
    `Could not find ${type} controller with index ${index} required for device`,
  );
}

/** Whether the machine type makes this controller by itself. */
export function isImplicit(command: Command, controller: Controller): boolean {
  if (controller.type === "pci") return controller.index === 0;
  if (controller.type === "fdc") return command.chipset === "i440fx";
  return controller.type !== "usb" && builtInAddress(controller, command.chipset) !== undefined;
}

/** QEMU's name for a controller. One that the machine makes keeps its name, whatever alias the user chose. */
export function controllerId(command: Command, type: Controller["type"], index: number): string {
  const controller = requireController(command, type, index);
  const usual = usualAlias(controller, command.chipset);
  return isImplicit(command, controller) ? usual : (controller.alias ?? usual);
}

/** The properties that name a device and plug it in. */
export function placed(command: Command, { alias, address }: Device, path: string): Properties {
  switch (address?.type) {
    case "pci":
      return {
        id: alias,
        bus: controllerId(command, "pci", address.bus),
        addr: `0x${address.slot.toString(16)}${address.function > 0 ? `.0x${address.function}` : ""}`,
        multifunction: address.multifunction,
        zpci: address.zpci && { id: `zpci${address.zpci.uid}`, uid: address.zpci.uid, fid: address.zpci.fid },
      };
    case "ccw":
      return { id: alias, devno: formatCcwAddress(address) };
    case "usb":
      return { id: alias, bus: `${controllerId(command, "usb", address.bus)}.0`, port: address.port };
    case "virtio-serial":
      return {
        id: alias,
        bus: `${controllerId(command, "virtio-serial", address.controller)}.0`,
        nr: address.port,
      };
    case "ccid":
      return { id: alias, bus: `${controllerId(command, "ccid", address.controller)}.0` };
    case "isa":
      return { id: alias, iobase: address.iobase, irq: address.irq };
    case "virtio-mmio":
    case undefined:
      return { id: alias };
    default:
      return unsupported(`${path}/address/@type`, address?.type);
  }
}

/** A place on a SCSI controller. */
export function scsiBay(command: Command, { controller, bus, target, unit }: DriveAddress): Properties {
  const narrow = requireController(command, "scsi", controller).model === "lsilogic";
  const place = narrow ? { "scsi-id": unit } : { channel: bus, "scsi-id": target, lun: unit };
  return { bus: `${controllerId(command, "scsi", controller)}.0`, ...place };
}

/** A device's own boot order, or the place of its kind in <os> if it is the first of that kind. */
export function bootIndex({ plan }: Command, device: Disk | NetworkInterface): number | undefined {
  const { os, devices } = plan.definition;
  const disk = (kind: Disk["device"]): Disk | undefined => devices.disks.find((one) => one.device === kind);
  const firsts = {
    hd: disk("disk"),
    cdrom: disk("cdrom"),
    fd: disk("floppy"),
    network: devices.interfaces[0],
  };
  return device.bootOrder ?? (os.boot.findIndex(({ dev }) => firsts[dev] === device) + 1 || undefined);
}

export function ioThreadIds({ ioThreads = 0, ioThreadIds }: DomainDefinition): number[] {
  const ids = new Set(ioThreadIds?.threads.map(({ id }) => id));
  for (let id = 1; ids.size < Math.min(ioThreads, MAX_IO_THREADS); id++) ids.add(id);
  return [...ids];
}

/** The object of the I/O thread that a device asks for. */
export function ioThread({ plan }: Command, id: number | undefined, path: string): string | undefined {
  if (!id) return undefined;
  if (ioThreadIds(plan.definition).includes(id)) return `iothread${id}`;
  throw virtError("CONFIG_UNSUPPORTED", `iothread '${id}' of /domain/${path} is not defined`);
}
