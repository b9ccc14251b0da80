import { virtError } from "@virtbus/protocol";
import { CHIPSETS, type Chipset, isPc } from "../chipsets.js";
import { type Controller, findController, isUsbCompanion } from "../devices/controller.js";
import type { Devices } from "../devices/devices.js";
import { firstClash } from "../rules.js";
import { assignHostScsiAddresses } from "./host-scsi.js";

const MAX_CONTROLLER_INDEX = 255;

/** A USB companion shares the index of the controller before it. Any other gets the lowest that is free. */
function indexFor(controller: Controller, controllers: Controller[]): number {
  const sameType = controllers.filter((other) => other.type === controller.type);
  const before = isUsbCompanion(controller) ? sameType.slice(0, sameType.indexOf(controller)) : [];
  const shared = before.findLast((other) => other.model?.startsWith("ich9-"))?.index;
  if (shared !== undefined) return shared;
  const taken = new Set(sameType.map(({ index }) => index));
  let free = controller.type === "pci" && !controller.model?.endsWith("-root") ? 1 : 0;
  while (taken.has(free)) free++;
  return free;
}

/** Gives each controller an index, and puts those of one type in its order without moving the types. */
export function numberControllers(devices: Devices): void {
  const { controllers } = devices;
  for (const controller of controllers) {
    controller.index ??= indexFor(controller, controllers);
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

/** Adds those that the machine has or that devices need. One that was unplugged from a running guest stays away. */
export function addControllers(devices: Devices, chipset: Chipset, running: boolean): void {
  const { root, usb, scsi } = CHIPSETS[chipset];
  numberControllers(devices);
  requireControllers(devices, "scsi", assignHostScsiAddresses(devices));
  if (
    isPc(chipset) &&
    !running &&
    !devices.controllers.some(({ type, index }) => type === "usb" && index === 0)
  )
    requireControllers(devices, "usb", 0, chipset === "q35" ? "qemu-xhci" : usb);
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
    if (controller.type === "usb") controller.model ??= usb;
    if (controller.type === "scsi") controller.model ??= scsi;
  }
}
