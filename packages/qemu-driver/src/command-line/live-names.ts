import { join } from "node:path";
import {
  assignAliases,
  type BackingStore,
  characterDevices,
  type Disk,
  type DomainDefinition,
  hasSource,
  isSerialConsole,
  mirrorSerialConsole,
} from "@virtbus/conf";

/** The subfolder of a run's folder in which QEMU itself may create a socket. */
export const DISPLAY_FOLDER = "display";

export function monitorPath(directory: string): string {
  return join(directory, "monitor.sock");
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

/** Gives the devices that have none the names that hold for one run. */
export function nameDevices(definition: DomainDefinition, directory: string): void {
  assignAliases(definition);
  const { devices } = definition;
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
