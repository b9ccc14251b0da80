import { join } from "node:path";
import {
  type BackingStore,
  type Controller,
  chipsetOf,
  type Device,
  type Disk,
  type DomainDefinition,
  diskNumber,
  hasSource,
  isSerialConsole,
  mirrorSerialConsole,
} from "@virtbus/conf";

/** The subfolder of a run's folder in which QEMU itself may create a socket. */
export const DISPLAY_FOLDER = "display";

export function monitorPath(directory: string): string {
  return join(directory, "monitor.sock");
}

/** Also the name of the bus of a controller that is part of the chipset. */
export function usualAlias({ type, index = 0 }: Controller, q35: boolean): string {
  if (type === "pci") return index === 0 && q35 ? "pcie.0" : `pci.${index}`;
  if (index === 0 && (type === "ide" || (type === "sata" && q35))) return "ide";
  return type === "usb" && index === 0 ? "usb" : `${type}${index}`;
}

function diskAlias(disk: Disk): string {
  const { address, target } = disk;
  if (address?.type !== "drive") return `${target.bus}-disk${diskNumber(disk)}`;
  const place = [
    address.controller,
    address.bus,
    ...(address.target > 0 ? [address.target] : []),
    address.unit,
  ];
  return `${target.bus}${place.join("-")}`;
}

/** Numbers every image of every disk. The numbers name QEMU's block nodes. */
function indexImages(disks: Disk[]): void {
  let index = 0;
  for (const disk of disks.toReversed()) {
    if (!disk.source || !hasSource(disk)) continue;
    disk.source.index = ++index;
    for (let store: BackingStore | undefined = disk.backingStore; store?.type; store = store.backingStore) {
      store.index = ++index;
    }
  }
}

/** Gives a definition the names that hold for one run. They are libvirt's, since scripts pass them to the monitor. */
export function assignLiveNames({ devices, os }: DomainDefinition, directory: string): void {
  const number = (prefix: string, list: Device[]): void => {
    for (const [index, device] of list.entries()) device.alias ??= `${prefix}${index}`;
  };
  for (const controller of devices.controllers)
    controller.alias ??= usualAlias(controller, chipsetOf(os.type.machine) === "q35");
  for (const disk of devices.disks) disk.alias ??= diskAlias(disk);
  indexImages(devices.disks);
  number("net", devices.interfaces);
  number("serial", devices.serials);
  number("console", devices.consoles);
  number("channel", devices.channels);
  number("input", devices.inputs);
  number("video", devices.videos);
  number("rng", devices.rngs);
  number("balloon", devices.balloon?.model === "none" || !devices.balloon ? [] : [devices.balloon]);

  const ports = [
    ...devices.serials,
    ...devices.consoles.filter((one) => !isSerialConsole(one)),
    ...devices.channels,
  ];
  for (const [index, port] of ports.entries()) {
    // Not named after the alias, which the user may have made too long for a socket.
    if (port.type === "unix" && !port.source?.path)
      port.source = { mode: "bind", path: join(directory, `port${index}.sock`) };
  }
  mirrorSerialConsole(devices);
  for (const display of devices.graphics) {
    const [listen] = display.listens;
    if (listen?.type === "address") display.listen = listen.address ??= "127.0.0.1";
    if (listen?.type === "socket")
      display.socket = listen.socket ??= join(directory, DISPLAY_FOLDER, "vnc.sock");
  }
}
