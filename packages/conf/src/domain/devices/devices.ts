import { string } from "../../xml/scalars.js";
import { element, leaf, many, optional, type Value } from "../../xml/schema.js";
import { ofContainers } from "../container.js";
import type { Device } from "./address.js";
import { channel, guestConsole, serial } from "./character.js";
import { controller } from "./controller.js";
import { disk } from "./disk.js";
import { filesystem } from "./filesystem.js";
import { graphics } from "./graphics.js";
import { hostDevice } from "./host-device.js";
import { networkInterface } from "./interface.js";
import { lease } from "./lease.js";
import { audio, balloon, input, panic, rng } from "./peripherals.js";
import { video } from "./video.js";

export const devices = element("devices", {
  emulator: optional(leaf("emulator", string)),
  disks: many(disk),
  controllers: many(controller),
  leases: optional(many(lease)),
  filesystems: ofContainers(many(filesystem)),
  interfaces: many(networkInterface),
  serials: many(serial),
  consoles: many(guestConsole),
  channels: many(channel),
  inputs: many(input),
  graphics: many(graphics),
  audios: many(audio),
  videos: many(video),
  hostDevices: ofContainers(many(hostDevice)),
  balloon: optional(balloon),
  rngs: many(rng),
  panics: many(panic),
});

export type Devices = Value<typeof devices>;

/** Every device that can have an alias and an address. */
export function allDevices(all: Devices): Device[] {
  const { disks, controllers, interfaces, serials, consoles, channels, inputs, videos, rngs, panics } = all;
  return [
    disks,
    controllers,
    interfaces,
    serials,
    consoles,
    channels,
    inputs,
    videos,
    all.filesystems ?? [],
    all.hostDevices ?? [],
    all.balloon ?? [],
    rngs,
    panics,
  ].flat();
}
