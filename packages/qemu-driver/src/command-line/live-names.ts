import { join } from "node:path";
import {
  type BackingStore,
  type Chipset,
  type Controller,
  characterDevices,
  chipsetOf,
  DEVICE_LISTS,
  type Device,
  type DeviceList,
  type Disk,
  type DomainDefinition,
  devicesIn,
  diskNumber,
  hasSource,
  isExpress,
  isSerialConsole,
  mirrorSerialConsole,
} from "@virtbus/conf";

/** The subfolder of a run's folder in which QEMU itself may create a socket. */
export const DISPLAY_FOLDER = "display";

export function monitorPath(directory: string): string {
  return join(directory, "monitor.sock");
}

/** Also the name of the bus of a controller that is part of the chipset. */
export function usualAlias({ type, index = 0 }: Controller, chipset: Chipset | undefined): string {
  if (type === "pci") return index === 0 && isExpress(chipset) ? "pcie.0" : `pci.${index}`;
  if (index === 0 && (type === "ide" || (type === "sata" && chipset === "q35"))) return "ide";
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

/** What the aliases of each list begin with, before a number. */
// biome-ignore format: a plain table
const PREFIXES: Record<Exclude<DeviceList, "controllers" | "disks">, string> = {
  hubs: "hub", filesystems: "fs", interfaces: "net", smartcards: "smartcard", serials: "serial", parallels: "parallel",
  consoles: "console", channels: "channel", inputs: "input", tpms: "tpm", sounds: "sound", videos: "video", hostDevices: "hostdev",
  redirections: "redir", watchdogs: "watchdog", rngs: "rng", panics: "", sharedMemories: "shmem", memories: "dimm", vsocks: "vsock",
};

/** Gives the devices that have none the names that hold for one run. They are libvirt's, since scripts pass them to the monitor. */
export function nameDevices({ devices, os }: DomainDefinition, directory: string): void {
  const number = (prefix: string, list: Device[]): void => {
    for (const [index, device] of list.entries()) {
      let free = index;
      while (list.some(({ alias }) => alias === `${prefix}${free}`)) free++;
      device.alias ??= `${prefix}${free}`;
    }
  };
  // A saved guest knows its memory by these names, so they must not depend on the other modules.
  for (const memory of devices.memories ?? [])
    if (memory.address?.type === "dimm" && memory.address.slot !== undefined)
      memory.alias ??= `${memory.model}${memory.address.slot}`;
  for (const list of DEVICE_LISTS) {
    if (list !== "controllers" && list !== "disks" && PREFIXES[list])
      number(PREFIXES[list], devicesIn(devices, list));
  }
  for (const controller of devices.controllers)
    controller.alias ??= usualAlias(controller, chipsetOf(os.type.machine));
  for (const disk of devices.disks) disk.alias ??= diskAlias(disk);
  number("balloon", devices.balloon?.model === "none" || !devices.balloon ? [] : [devices.balloon]);
  number("iommu", devices.iommu ? [devices.iommu] : []);

  const ports = characterDevices(devices).filter(
    (one) => !devices.consoles.filter(isSerialConsole).some((mirror) => mirror === one),
  );
  for (const [index, port] of ports.entries()) {
    // Not named after the alias, which the user may have made too long for a socket.
    const path = (number: number): string => join(directory, `port${number}.sock`);
    let free = index;
    while (ports.some(({ source }) => source?.path === path(free))) free++;
    if (port.type === "unix" && !port.source?.path) port.source = { mode: "bind", path: path(free) };
  }
  mirrorSerialConsole(devices);
}

/** Gives a definition all its names for one run. */
export function assignLiveNames(definition: DomainDefinition, directory: string): void {
  nameDevices(definition, directory);
  indexImages(definition.devices.disks);
  for (const display of definition.devices.graphics) {
    const [listen] = display.listens;
    if (listen?.type === "address") display.listen = listen.address ??= "127.0.0.1";
    if (listen?.type === "socket") listen.socket ??= join(directory, DISPLAY_FOLDER, `${display.type}.sock`);
    if (listen?.type === "socket" && display.type === "vnc") display.socket = listen.socket;
  }
}
