import { virtError } from "@virtbus/protocol";
import type { Device } from "../devices/address.js";
import { type Controller, isUsbCompanion } from "../devices/controller.js";
import type { Devices } from "../devices/devices.js";
import { keptAddresses } from "./kept.js";

const HUB_PORTS = 8;

interface Port {
  bus: number;
  /** "2.1" is the first port of the hub in port 2. */
  port: string;
}

function portCount({ model = "", ports }: Controller): number {
  if (model.endsWith("xhci")) return ports ?? 4;
  if (model.includes("ehci")) return 6;
  return model === "none" ? 0 : model === "pci-ohci" ? 3 : 2;
}

/** In the order in which libvirt hands out ports. */
function usbDevices(devices: Devices): Device[] {
  return [
    ...(devices.hubs ?? []),
    ...(devices.hostDevices ?? []).filter(({ type }) => type === "usb"),
    ...devices.disks.filter(({ target }) => target.bus === "usb"),
    ...devices.controllers.filter(({ type }) => type === "ccid"),
    ...devices.inputs.filter(({ bus }) => bus === "usb"),
    ...devices.serials.filter(({ target }) => target.type === "usb-serial"),
    ...(devices.sounds ?? []).filter(({ model }) => model === "usb"),
    ...(devices.redirections ?? []),
  ];
}

function portOf({ address }: Device): Port | undefined {
  return address?.type === "usb" && address.port ? { bus: address.bus, port: address.port } : undefined;
}

/** A controller's own come before those of its hubs. */
function freePorts(devices: Devices): Port[] {
  const key = ({ bus, port }: Port): string => `${port} on controller ${bus}`;
  const taken = new Set<string>();
  for (const port of [...usbDevices(devices), ...keptAddresses(devices).map((address) => ({ address }))].map(
    portOf,
  )) {
    if (port && taken.has(key(port)))
      throw virtError("XML_ERROR", `USB port ${key(port)} is already occupied`);
    if (port) taken.add(key(port));
  }
  const hubs = new Set((devices.hubs ?? []).flatMap((hub) => portOf(hub) ?? []).map(key));
  const below = (bus: number, prefix: string, count: number): Port[] => {
    const own = Array.from({ length: count }, (_, index) => ({ bus, port: `${prefix}${index + 1}` }));
    return [
      ...own,
      ...own.filter((port) => hubs.has(key(port))).flatMap(({ port }) => below(bus, `${port}.`, HUB_PORTS)),
    ];
  };
  return devices.controllers
    .filter((controller) => controller.type === "usb" && !isUsbCompanion(controller))
    .flatMap((controller) => below(controller.index ?? 0, "", Math.min(portCount(controller), 255)))
    .filter((port) => !taken.has(key(port)));
}

/** Adds hubs where the ports would not do, with one port to spare. */
export function assignUsbPorts(devices: Devices): void {
  const waiting = (): Device[] => usbDevices(devices).filter((device) => !portOf(device));
  const unplacedHubs = (devices.hubs ?? []).filter((hub) => !portOf(hub)).length;
  const free = freePorts(devices).length;
  const lacking = waiting().length - free - unplacedHubs * HUB_PORTS;
  if (lacking > 0 && free > 0) {
    const more = Array.from(
      { length: Math.ceil((lacking + 1) / (HUB_PORTS - 1)) },
      () => ({ type: "usb" }) as const,
    );
    devices.hubs = [...(devices.hubs ?? []), ...more];
  }
  for (const device of waiting()) {
    const wanted = device.address?.type === "usb" ? device.address.bus : undefined;
    const port = freePorts(devices).find(({ bus }) => (wanted ?? bus) === bus);
    if (!port) throw virtError("XML_ERROR", "No free USB ports: add a USB controller");
    device.address = { type: "usb", ...port };
  }
}
