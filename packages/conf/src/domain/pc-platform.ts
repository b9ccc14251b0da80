import { virtError } from "@virtbus/protocol";
import { blank } from "../xml/document.js";
import { assignDriveAddresses } from "./addresses/drive.js";
import { assignHostScsiAddresses } from "./addresses/host-scsi.js";
import { assignHotplugAddresses, assignPciAddresses } from "./addresses/pci.js";
import { assignVirtioSerialPorts } from "./addresses/ports.js";
import { assignUsbPorts } from "./addresses/usb.js";
import { isSerialConsole, mirrorSerialConsole } from "./devices/character.js";
import { type Controller, findController, isUsbCompanion } from "./devices/controller.js";
import type { Devices } from "./devices/devices.js";
import { diskNumber } from "./devices/disk.js";
import { completeHostDevices } from "./devices/host-device.js";
import { video } from "./devices/video.js";
import type { DomainDefinition } from "./domain.js";
import { bootableDevices, firstClash } from "./rules.js";

export type Chipset = "i440fx" | "q35";

const SPICE_CHANNEL = "com.redhat.spice.0";
const MAX_CONTROLLER_INDEX = 255;

export function chipsetOf(machine: string | undefined): Chipset | undefined {
  if (/^(q35|pc-q35-.*)$/.test(machine ?? "")) return "q35";
  return /^(pc|pc-i440fx-.*)$/.test(machine ?? "") ? "i440fx" : undefined;
}

/** Gives each controller an index, and puts those of one type in its order without moving the types. */
function numberControllers(devices: Devices): void {
  const { controllers } = devices;
  for (const controller of controllers) {
    const sameType = controllers.filter((other) => other.type === controller.type);
    if (controller.index === undefined && isUsbCompanion(controller)) {
      controller.index = sameType
        .slice(0, sameType.indexOf(controller))
        .findLast((other) => other.model?.startsWith("ich9-"))?.index;
    }
    let free = controller.type === "pci" && !controller.model?.endsWith("-root") ? 1 : 0;
    while (sameType.some((other) => other.index === free)) free++;
    controller.index ??= free;
    if (controller.index > MAX_CONTROLLER_INDEX) {
      throw virtError(
        "XML_ERROR",
        `the index of a '${controller.type}' controller is above ${MAX_CONTROLLER_INDEX}`,
      );
    }
  }
  const clash = firstClash(
    controllers,
    (one) => `${one.type} ${one.index} ${isUsbCompanion(one) && one.model}`,
  );
  if (clash)
    throw virtError("XML_ERROR", `Multiple '${clash[0].type}' controllers with index '${clash[0].index}'`);
  const rank = (one: Controller): number => (one.index ?? 0) * 2 + Number(isUsbCompanion(one));
  const sorted = controllers.toSorted((a, b) => rank(a) - rank(b));
  devices.controllers = controllers.flatMap(({ type }) =>
    sorted.splice(
      sorted.findIndex((one) => one.type === type),
      1,
    ),
  );
}

/** Adds the controllers of a type up to an index, where they are missing. */
function requireControllers(
  { controllers }: Devices,
  type: Controller["type"],
  last: number,
  model?: string,
): void {
  if (last > MAX_CONTROLLER_INDEX)
    throw virtError("XML_ERROR", `no '${type}' controller can have index ${last}`);
  for (let index = 0; index <= last; index++) {
    if (!findController(controllers, type, index)) controllers.push({ type, index, model });
  }
}

function addControllers(devices: Devices, chipset: Chipset): void {
  const root = chipset === "q35" ? "pcie-root" : "pci-root";
  numberControllers(devices);
  requireControllers(devices, "scsi", assignHostScsiAddresses(devices));
  if (!devices.controllers.some(({ type, index }) => type === "usb" && index === 0))
    requireControllers(devices, "usb", 0);
  if (chipset === "q35") requireControllers(devices, "sata", 0);
  requireControllers(devices, "pci", 0, root);
  if (findController(devices.controllers, "pci", 0)?.model !== root) {
    throw virtError(
      "XML_ERROR",
      `The PCI controller with index='0' must be model='${root}' for this machine type`,
    );
  }
  for (const type of ["scsi", "fdc", "ide", "sata"] as const) {
    for (const { target, address } of devices.disks) {
      if (target.bus === type && address?.type === "drive")
        requireControllers(devices, type, address.controller);
    }
  }
  for (const { target, address } of [...devices.channels, ...devices.consoles]) {
    if (target.type !== "virtio") continue;
    requireControllers(devices, "virtio-serial", address?.type === "virtio-serial" ? address.controller : 0);
  }
  for (const [slot, card] of (devices.smartcards ?? []).entries()) {
    card.address ??= { type: "ccid", controller: 0, slot };
    if (card.address.type === "ccid") requireControllers(devices, "ccid", card.address.controller);
  }
  for (const controller of devices.controllers) {
    if (controller.type === "usb") controller.model ??= chipset === "q35" ? "qemu-xhci" : "piix3-uhci";
    if (controller.type === "scsi") controller.model ??= "lsilogic";
  }
}

function completeCharacterDevices(devices: Devices): void {
  mirrorSerialConsole(devices);
  let next = 0;
  for (const { target } of devices.serials) {
    target.type ??= "isa-serial";
    target.model ??= ["isa-serial", "usb-serial", "pci-serial"].includes(target.type)
      ? target.type
      : undefined;
    while (devices.serials.some((other) => other.target.port === next)) next++;
    target.port ??= next;
  }
  mirrorSerialConsole(devices);
  for (const [index, { target }] of devices.consoles.filter((one) => !isSerialConsole(one)).entries()) {
    target.port ??= index;
  }
  for (const [index, { target }] of (devices.parallels ?? []).entries()) target.port ??= index;
  for (const { type, target } of devices.channels) if (type === "spicevmc") target.name ??= SPICE_CHANNEL;
}

function completePeripherals(devices: Devices): void {
  for (const nic of devices.interfaces) if (nic.type !== "hostdev") nic.model ??= "rtl8139";
  for (const input of devices.inputs) {
    if (input.type !== "evdev") input.bus ??= input.type === "tablet" ? "usb" : "ps2";
  }
  for (const type of ["mouse", "keyboard"] as const) {
    if (!devices.inputs.some((input) => input.type === type && input.bus === "ps2"))
      devices.inputs.push({ type, bus: "ps2" });
  }
  if (devices.audios.length === 0) {
    devices.audios.push({
      id: 1,
      type: devices.graphics.some(({ type }) => type === "spice") ? "spice" : "none",
    });
  }
  if (devices.graphics.length > 0 && devices.videos.length === 0) devices.videos.push(blank(video));
  devices.videos.sort((a, b) => Number(b.model.primary ?? false) - Number(a.model.primary ?? false));
  const [primary] = devices.videos;
  if (primary && primary.model.type !== "none") primary.model.primary = true;
  devices.balloon ??= { model: "virtio" };
  completeHostDevices(devices.hostDevices ?? []);
  const slots = (): (number | undefined)[] =>
    (devices.memories ?? []).map(({ address }) => (address?.type === "dimm" ? address.slot : undefined));
  for (const memory of (devices.memories ?? []).filter(
    ({ model, address }) => model === "dimm" && !address,
  )) {
    let slot = 0;
    while (slots().includes(slot)) slot++;
    memory.address = { type: "dimm", slot };
  }
}

/** Disks of one bus stand in the order of their names. */
function sortDisks(devices: Devices): void {
  const buses = [...new Set(devices.disks.map(({ target }) => target.bus))];
  devices.disks.sort(
    (a, b) => buses.indexOf(a.target.bus) - buses.indexOf(b.target.bus) || diskNumber(a) - diskNumber(b),
  );
}

/** Adds the devices that a PC has or that others need, and gives each its address. Doing it twice changes nothing. */
export function completePc(definition: DomainDefinition, chipset: Chipset, running = false): void {
  const { devices, os } = definition;
  const ordered = bootableDevices(devices).some((device) => device.bootOrder !== undefined);
  if (os.boot.length === 0 && !ordered) os.boot.push({ dev: "hd" });
  for (const label of definition.securityLabels) if (label.type === "dynamic") label.relabel ??= true;
  sortDisks(devices);
  completeCharacterDevices(devices);
  completePeripherals(devices);
  assignDriveAddresses(devices.disks);
  addControllers(devices, chipset);
  assignVirtioSerialPorts(devices);
  assignUsbPorts(devices);
  (running ? assignHotplugAddresses : assignPciAddresses)(devices, chipset);
  numberControllers(devices);
}
