import { virtError } from "@virtbus/protocol";
import { type Chipset, isExpress } from "../chipsets.js";
import type { Address, Device, PciAddress } from "../devices/address.js";
import { type Controller, findController } from "../devices/controller.js";
import type { Devices } from "../devices/devices.js";
import { keptAddresses } from "./kept.js";
import { busKind, formatPciAddress, PciBuses, type Plug } from "./pci-buses.js";
import { chipsetFunctions, type PciDevice, pciDevices } from "./pci-devices.js";

const MAX_BUSES = 256;

/** `<address type='pci'/>` asks for an address without giving one. */
function given(address: Address | undefined): PciAddress | undefined {
  return address?.type === "pci" && address.bus + address.slot + address.function + address.domain > 0
    ? address
    : undefined;
}

function noRoom(): never {
  throw virtError("XML_ERROR", "No more available PCI slots");
}

/** Adds the buses that make room for one more such device. */
function grow(buses: PciBuses, plug: Plug): void {
  const add = (model: string, sitsOn?: Plug): void => {
    if (sitsOn) buses.reserve(findOrGrow(buses, sitsOn));
    if (buses.models.push(model) > MAX_BUSES) noRoom();
  };
  if (plug === "pcie" || plug === "pcie-bridge") add("pcie-root-port");
  else if (plug !== "pci" && plug !== "pci-bridge") noRoom();
  else if (buses.models.some((model) => busKind(model).takes.includes("pci-bridge"))) add("pci-bridge");
  else {
    // The bridge brings a port of its own, so that it takes none that was left free for hot-plug.
    add("pcie-root-port");
    add("pcie-to-pci-bridge", "pcie-bridge");
  }
}

function findOrGrow(buses: PciBuses, plug: Plug): PciAddress {
  if (!buses.find(plug)) grow(buses, plug);
  return buses.find(plug) ?? noRoom();
}

/** Given addresses are reserved first, then the usual places, and the rest get what `next` finds. */
function place(
  devices: Devices,
  chipset: Chipset,
  buses: PciBuses,
  next: (device: PciDevice) => PciAddress,
): Map<Device, PciAddress> {
  const all = pciDevices(devices, chipset);
  const placed = new Map<Device, PciAddress>();
  const groupSlots = new Map<string, PciAddress>();
  const put = ({ device, plug, group }: PciDevice, address: PciAddress): void => {
    placed.set(device, buses.reserve(address, plug));
    if (group) groupSlots.set(group.name, address);
  };
  const putInSlot = (entry: PciDevice, slot: () => PciAddress | undefined): void => {
    const address = placed.has(entry.device)
      ? undefined
      : (groupSlots.get(entry.group?.name ?? "") ?? slot());
    if (address)
      put(
        entry,
        entry.group ? { ...address, multifunction: undefined, function: entry.group.function } : address,
      );
  };

  for (const address of [
    ...chipsetFunctions(chipset),
    ...keptAddresses(devices).flatMap((kept) => given(kept) ?? []),
  ]) {
    buses.reserve(address);
  }
  for (const entry of all) {
    const address = given(entry.device.address);
    if (entry.builtIn && entry.usual) {
      if (address && formatPciAddress(address) !== formatPciAddress(entry.usual)) {
        throw virtError(
          "XML_ERROR",
          `the chipset's own controller must have PCI address ${formatPciAddress(entry.usual)}`,
        );
      }
      placed.set(entry.device, entry.usual);
    } else if (address) put(entry, address);
  }
  for (const entry of all) {
    const { usual } = entry;
    if (usual) putInSlot(entry, () => (buses.isFree(usual.bus, usual.slot) ? usual : undefined));
  }
  for (const entry of all) putInSlot(entry, () => next(entry));
  return placed;
}

/** The model of each bus that the definition names, by a controller or by an address on it. */
function namedBuses(devices: Devices, chipset: Chipset): string[] {
  const addresses = [
    ...pciDevices(devices, chipset).map(({ device }) => device.address),
    ...keptAddresses(devices),
  ].flatMap((address) => given(address) ?? []);
  const indexes = devices.controllers.filter(({ type }) => type === "pci").map(({ index = 0 }) => index);
  const last = Math.max(...indexes, ...addresses.map(({ bus }) => bus));
  return Array.from({ length: last + 1 }, (_, index) => {
    const conventional = !isExpress(chipset) || addresses.some(({ bus, slot }) => bus === index && slot > 0);
    return (
      findController(devices.controllers, "pci", index)?.model ??
      (conventional ? "pci-bridge" : "pcie-root-port")
    );
  });
}

function addControllers({ controllers }: Devices, models: string[]): void {
  for (const [index, model] of models.entries()) {
    if (!findController(controllers, "pci", index)) controllers.push({ type: "pci", index, model });
  }
}

/** A rehearsal, in which buses are added whenever a device finds no room. */
function neededBuses(devices: Devices, chipset: Chipset): string[] {
  const buses = new PciBuses(namedBuses(devices, chipset));
  const onlyRoot = devices.controllers.filter(({ type }) => type === "pci").length === 1;
  addControllers(devices, buses.models);
  place(devices, chipset, buses, ({ plug }) => {
    const address = findOrGrow(buses, plug);
    // A bus's last slot is for the bridge to the next.
    const lastOfBus = plug === "pci" && address.slot === 31 && address.bus === buses.models.length - 1;
    if (!lastOfBus) return address;
    buses.reserve(address);
    return findOrGrow(buses, plug);
  });
  // A machine whose ports are all ours to choose gets a spare one for hot-plug.
  if (isExpress(chipset) && onlyRoot && buses.models.length > 1) findOrGrow(buses, "pcie");
  return buses.models;
}

function describeBridge(controller: Controller): void {
  const { model, index, address } = controller;
  controller.deviceName ??= busKind(model).device;
  if (address?.type !== "pci") return;
  if (model === "pci-bridge") controller.target = { chassisNr: index, ...controller.target };
  if (model === "pcie-root-port") {
    controller.target = { chassis: index, port: address.slot * 8 + address.function, ...controller.target };
  }
  if (model === "pcie-switch-downstream-port")
    controller.target = { chassis: index, port: address.slot, ...controller.target };
}

/** Each expander gets the two numbers below the last one's: one for itself, and one for a bus behind it. */
function numberExpanders(controllers: Controller[]): void {
  const expanders = controllers.filter(({ model }) => model?.endsWith("expander-bus"));
  let lowest = Math.min(MAX_BUSES, ...expanders.map(({ target }) => target?.busNr ?? MAX_BUSES));
  for (const expander of expanders) {
    if (given(expander.address)?.bus !== 0)
      throw virtError("XML_ERROR", `the expander bus with index ${expander.index} must be on PCI bus 0`);
    if (expander.target?.busNr === undefined) {
      lowest -= 2;
      expander.target = { ...expander.target, busNr: lowest };
    }
    const { busNr = 0 } = expander.target;
    if (busNr < 1 || busNr > MAX_BUSES - 2)
      throw virtError(
        "XML_ERROR",
        `the busNr of the expander bus with index ${expander.index} must be from 1 to 254`,
      );
  }
}

/** An address that was only asked for may have come with its zPCI numbers. */
function settle(device: Device, address: PciAddress): void {
  const zpci = device.address?.type === "pci" ? device.address.zpci : undefined;
  device.address = zpci ? { ...address, zpci } : address;
}

/** Gives every PCI device an address, and adds the ports and bridges that this takes. */
export function assignPciAddresses(devices: Devices, chipset: Chipset): void {
  const buses = new PciBuses(neededBuses(devices, chipset));
  addControllers(devices, buses.models);
  const placed = place(
    devices,
    chipset,
    buses,
    ({ plug, provides }) => buses.find(plug, provides) ?? noRoom(),
  );
  for (const [device, address] of placed) {
    const shared = address.function === 0 && buses.functionsAt(address) > 1;
    settle(device, shared ? { ...address, multifunction: address.multifunction ?? true } : address);
  }
  for (const controller of devices.controllers) if (controller.type === "pci") describeBridge(controller);
  numberExpanders(devices.controllers.filter(({ type }) => type === "pci"));
}

/** As `assignPciAddresses`, for a machine that runs, and so can get no more buses. */
export function assignHotplugAddresses(devices: Devices, chipset: Chipset): void {
  const ports = devices.controllers.filter(({ type }) => type === "pci");
  const buses = new PciBuses(namedBuses(devices, chipset));
  if (buses.models.length > ports.length)
    throw virtError("XML_ERROR", `the running domain has no PCI bus ${buses.models.length - 1}`);
  const closed = ports.flatMap(({ index = 0, target }) => (target?.hotplug === false ? index : []));
  const placed = place(devices, chipset, buses, ({ plug }) => {
    // A conventional card works in an express port too.
    const found = buses.find(plug, undefined, closed) ?? buses.find("pcie", undefined, closed);
    if (found) return found;
    const model = isExpress(chipset) ? "pcie-root-port" : "pci-bridge";
    throw virtError(
      "INTERNAL_ERROR",
      `No more available PCI slots. Add <controller type='pci' model='${model}'/> with 'virsh attach-device --config', and start the domain again`,
    );
  });
  for (const [device, address] of placed) settle(device, address);
}
