import { virtError } from "@virtbus/protocol";
import type { Address } from "./devices/address.js";
import { isSerialConsole } from "./devices/character.js";
import { allDevices, type Devices } from "./devices/devices.js";
import {
  type DeviceKind,
  type GivenDevice,
  listOf,
  matchingDevices,
  type SomeDevice,
} from "./devices/single.js";
import type { DomainDefinition } from "./domain.js";

function resize(definition: DomainDefinition, { kind, device }: SomeDevice, sign: 1 | -1): void {
  if (kind !== "memories") return;
  const { memory, currentMemory } = definition;
  const kib = sign * device.target.size.kib;
  memory.kib += kib;
  currentMemory.kib = Math.min(currentMemory.kib + Math.max(kib, 0), memory.kib);
}

/** Refuses a device whose name or source the domain has already. */
export function requireNewDevice({ devices }: DomainDefinition, given: GivenDevice): void {
  const { kind, device } = given;
  const what =
    (kind === "disks" && `target ${device.target.dev}`) ||
    (kind === "filesystems" && `target ${device.target}`) ||
    (kind === "channels" && device.target.name && `channel ${device.target.name}`) ||
    (kind === "controllers" && device.index !== undefined && `controller ${device.type}:${device.index}`) ||
    (kind === "leases" && `lease ${device.key}`) ||
    (kind === "hostDevices" && "this host device");
  if (what && matchingDevices(devices, given).length > 0)
    throw virtError("OPERATION_INVALID", `${what} already exists`);
}

export function insertDevice<Kind extends DeviceKind>(
  definition: DomainDefinition,
  given: SomeDevice<Kind> & SomeDevice,
  at?: number,
): void {
  const list = listOf<Kind>(definition.devices, given.kind);
  list.splice(at ?? list.length, 0, given.device);
  resize(definition, given, 1);
}

/** The first serial port and its console go together. */
export function removeDevice(definition: DomainDefinition, found: SomeDevice): void {
  const { devices } = definition;
  const isFirstSerial =
    found.device === devices.serials[0] || (found.kind === "consoles" && isSerialConsole(found.device));
  if (isFirstSerial) {
    devices.serials.shift();
    devices.consoles = devices.consoles.filter((one) => !isSerialConsole(one));
  } else {
    const list: unknown[] = listOf(devices, found.kind);
    if (list.includes(found.device)) list.splice(list.indexOf(found.device), 1);
  }
  resize(definition, found, -1);
}

/** Refuses to take away a controller or hub that something is plugged into. */
export function requireUnused(devices: Devices, { kind, device }: SomeDevice): void {
  const isOn = (address: Address | undefined): boolean => {
    if (kind === "hubs") {
      const own = device.address;
      return (
        own?.type === "usb" &&
        address?.type === "usb" &&
        address.bus === own.bus &&
        !!address.port?.startsWith(`${own.port}.`)
      );
    }
    if (kind !== "controllers" || address?.type !== device.type) return false;
    return ("controller" in address ? address.controller : "bus" in address && address.bus) === device.index;
  };
  const hasDrive =
    kind === "controllers" &&
    devices.disks.some(
      ({ target, address }) =>
        target.bus === device.type && address?.type === "drive" && address.controller === device.index,
    );
  const hasUnit =
    kind === "controllers" &&
    device.type === "scsi" &&
    devices.hostDevices?.some(
      ({ address }) => address?.type === "drive" && address.controller === device.index,
    );
  if (hasDrive || hasUnit || allDevices(devices).some(({ address }) => isOn(address)))
    throw virtError("OPERATION_FAILED", "device cannot be detached: device is busy");
}
