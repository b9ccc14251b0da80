import type { DeviceIn, DeviceList } from "@virtbus/conf";
import type { Command } from "../command.js";
import { addMemoryDevice } from "../memory.js";
import { addChannel, addConsole, addParallel, addSerial } from "./character.js";
import { addController } from "./controller.js";
import { addDisk } from "./disk.js";
import { addVideo } from "./display.js";
import { addFilesystem } from "./filesystem.js";
import { addFunction, addHostDevice } from "./host-device.js";
import { addInterface } from "./interface.js";
import { addInput, addPanic, addRng, addVsock, addWatchdog } from "./peripherals.js";
import { addSharedMemory } from "./shared-memory.js";
import { addSound } from "./sound.js";
import { addTpm } from "./tpm.js";
import { addHub, addRedirection, addSmartcard } from "./usb.js";

type Adder<List extends DeviceList> = (command: Command, device: DeviceIn<List>, path: string) => void;

/** For each kind of device, what puts one on the command line. Hot-plug replays the same. */
const ADDERS: { [List in DeviceList]: Adder<List> } = {
  controllers: addController,
  hubs: addHub,
  disks: addDisk,
  filesystems: addFilesystem,
  interfaces: (command, nic, path) =>
    (nic.type === "hostdev" ? addFunction : addInterface)(command, nic, path),
  smartcards: addSmartcard,
  serials: addSerial,
  parallels: addParallel,
  consoles: addConsole,
  channels: addChannel,
  inputs: addInput,
  tpms: addTpm,
  sounds: addSound,
  videos: addVideo,
  hostDevices: addHostDevice,
  redirections: addRedirection,
  watchdogs: addWatchdog,
  rngs: addRng,
  panics: addPanic,
  sharedMemories: addSharedMemory,
  memories: addMemoryDevice,
  vsocks: addVsock,
};

export function addDevice<List extends DeviceList>(
  command: Command,
  list: List,
  device: DeviceIn<List>,
  path: string,
): void {
  const add: Adder<List> = ADDERS[list];
  add(command, device, path);
}
