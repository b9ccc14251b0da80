import { string } from "../../xml/scalars.js";
import { element, leaf, many, optional, type Value } from "../../xml/schema.js";
import { ofMachines } from "../container.js";
import { memoryDevice } from "../memory.js";
import type { Device } from "./address.js";
import { type CharacterBackend, channel, guestConsole, parallel, serial } from "./character.js";
import { controller } from "./controller.js";
import { disk } from "./disk.js";
import { filesystem } from "./filesystem.js";
import { graphics } from "./graphics.js";
import { hostDevice } from "./host-device.js";
import { networkInterface } from "./interface.js";
import { lease } from "./lease.js";
import {
  audio,
  balloon,
  input,
  iommu,
  panic,
  rng,
  sharedMemory,
  sound,
  tpm,
  vsock,
  watchdog,
} from "./peripherals.js";
import { hub, redirection, redirectionFilter, smartcard } from "./usb.js";
import { video } from "./video.js";

export const devices = element("devices", {
  emulator: optional(leaf("emulator", string)),
  disks: many(disk),
  controllers: many(controller),
  leases: optional(many(lease)),
  filesystems: optional(many(filesystem)),
  interfaces: many(networkInterface),
  smartcards: ofMachines(many(smartcard)),
  serials: many(serial),
  parallels: ofMachines(many(parallel)),
  consoles: many(guestConsole),
  channels: many(channel),
  inputs: many(input),
  tpms: ofMachines(many(tpm)),
  graphics: many(graphics),
  sounds: ofMachines(many(sound)),
  audios: many(audio),
  videos: many(video),
  hostDevices: optional(many(hostDevice)),
  redirections: ofMachines(many(redirection)),
  redirectionFilter: ofMachines(redirectionFilter),
  hubs: ofMachines(many(hub)),
  watchdogs: ofMachines(many(watchdog)),
  balloon: optional(balloon),
  rngs: many(rng),
  panics: many(panic),
  sharedMemories: ofMachines(many(sharedMemory)),
  memories: ofMachines(many(memoryDevice)),
  iommu: ofMachines(iommu),
  vsocks: ofMachines(many(vsock)),
});

export type Devices = Value<typeof devices>;

/** The lists whose devices can have an alias and an address. */
// biome-ignore format: a plain list
export const DEVICE_LISTS = [
  "controllers", "hubs", "disks", "filesystems", "interfaces", "smartcards", "serials", "parallels", "consoles", "channels", "inputs",
  "tpms", "sounds", "videos", "hostDevices", "redirections", "watchdogs", "rngs", "panics", "sharedMemories", "memories", "vsocks",
] as const;

export type DeviceList = (typeof DEVICE_LISTS)[number];
export type DeviceIn<List extends DeviceList> = NonNullable<Devices[List]>[number];

/** Every device that can have an alias and an address. */
export function allDevices(all: Devices): Device[] {
  const none: Device[] = [];
  // `flat` takes ten times as long.
  return none.concat(
    ...DEVICE_LISTS.map((list): Device[] => all[list] ?? none),
    all.balloon ?? none,
    all.iommu ?? none,
  );
}

export function devicesIn<List extends DeviceList>(all: Devices, list: List): DeviceIn<List>[] {
  return all[list] ?? [];
}

/** Every device that has a character device's backend on the host. */
export function characterDevices({
  serials,
  consoles,
  channels,
  parallels = [],
  redirections = [],
}: Devices): (CharacterBackend & Device)[] {
  return [...serials, ...consoles, ...channels, ...parallels, ...redirections];
}
