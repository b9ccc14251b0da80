import { type Chipset, chipsetOf, isExpress } from "./chipsets.js";
import type { Device } from "./devices/address.js";
import type { Controller } from "./devices/controller.js";
import { DEVICE_LISTS, type DeviceList, devicesIn } from "./devices/devices.js";
import { type Disk, diskNumber } from "./devices/disk.js";
import type { DomainDefinition } from "./domain.js";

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

/** What the aliases of each list begin with, before a number. */
// biome-ignore format: a plain table
const PREFIXES: Record<Exclude<DeviceList, "controllers" | "disks">, string> = {
  hubs: "hub", filesystems: "fs", interfaces: "net", smartcards: "smartcard", serials: "serial", parallels: "parallel",
  consoles: "console", channels: "channel", inputs: "input", tpms: "tpm", sounds: "sound", videos: "video", hostDevices: "hostdev",
  redirections: "redir", watchdogs: "watchdog", rngs: "rng", panics: "", sharedMemories: "shmem", memories: "dimm", vsocks: "vsock",
};

/** Gives the devices that have none an alias for one run. They are libvirt's, since scripts pass them to the monitor. */
export function assignAliases({ devices, os }: DomainDefinition): void {
  const number = (prefix: string, list: Device[]): void => {
    const taken = new Set(list.map(({ alias }) => alias));
    for (const [index, device] of list.entries()) {
      if (device.alias !== undefined) continue;
      let free = index;
      while (taken.has(`${prefix}${free}`)) free++;
      device.alias = `${prefix}${free}`;
      taken.add(device.alias);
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
}
