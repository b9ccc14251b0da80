import { virtError } from "@virtbus/protocol";
import type { Device } from "../devices/address.js";
import { type Controller, isUsbCompanion } from "../devices/controller.js";
import type { Devices } from "../devices/devices.js";
import { keptAddresses } from "./kept.js";

const HUB_PORTS = 8;
/** USB allows no longer chain. */
const MAX_CHAINED_HUBS = 5;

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

const key = ({ bus, port }: Port): string => `${port} on controller ${bus}`;

function takenPorts(devices: Devices): Set<string> {
  const taken = new Set<string>();
  for (const device of [...usbDevices(devices), ...keptAddresses(devices).map((address) => ({ address }))]) {
    const port = portOf(device);
    if (port && taken.has(key(port)))
      throw virtError("XML_ERROR", `USB port ${key(port)} is already occupied`);
    if (port) taken.add(key(port));
  }
  return taken;
}

/** By controller, whose own come before those of its hubs. It follows what is added to `hubs` meanwhile. */
function freePorts(devices: Devices, hubs: Set<string>, tiers = Infinity): [bus: number, Generator<Port>][] {
  const taken = takenPorts(devices);
  function* below(bus: number, prefix: string, count: number, tier: number): Generator<Port> {
    const own = Array.from({ length: count }, (_, index) => ({ bus, port: `${prefix}${index + 1}` }));
    yield* own.filter((port) => !taken.has(key(port)));
    for (const port of tier < tiers ? own : [])
      if (hubs.has(key(port))) yield* below(bus, `${port.port}.`, HUB_PORTS, tier + 1);
  }
  return devices.controllers
    .filter((controller) => controller.type === "usb" && !isUsbCompanion(controller))
    .map((one) => [one.index ?? 0, below(one.index ?? 0, "", Math.min(portCount(one), 255), 1)]);
}

function plug(device: Device, free: [bus: number, Generator<Port>][]): Port {
  const wanted = device.address?.type === "usb" ? device.address.bus : undefined;
  for (const [bus, ports] of free) {
    const port: Port | undefined = (wanted ?? bus) === bus ? ports.next().value : undefined;
    if (!port) continue;
    device.address = { type: "usb", ...port };
    return port;
  }
  throw virtError("XML_ERROR", "No free USB ports: add a USB controller");
}

/** Adds hubs where the ports would not do, with one port to spare. */
export function assignUsbPorts(devices: Devices): void {
  const waiting = (some: Device[] = []): Device[] => some.filter((device) => !portOf(device));
  const hubs = new Set((devices.hubs ?? []).flatMap((hub) => portOf(hub) ?? []).map(key));
  const free = freePorts(devices, hubs).flatMap(([, ports]) => [...ports]).length;
  const lacking = waiting(usbDevices(devices)).length - free - waiting(devices.hubs).length * HUB_PORTS;
  if (lacking > 0 && free > 0) {
    const more = Array.from(
      { length: Math.ceil((lacking + 1) / (HUB_PORTS - 1)) },
      () => ({ type: "usb" }) as const,
    );
    devices.hubs = [...(devices.hubs ?? []), ...more];
  }
  const forHubs = freePorts(devices, hubs, MAX_CHAINED_HUBS);
  for (const hub of waiting(devices.hubs)) hubs.add(key(plug(hub, forHubs)));
  const forOthers = freePorts(devices, hubs);
  for (const device of waiting(usbDevices(devices))) plug(device, forOthers);
}
