import { hex, oneOf, onOff, string, uint } from "../../xml/scalars.js";
import { attribute, element, leaf, optional, type Value } from "../../xml/schema.js";
import { ofMachines } from "../container.js";
import { placement } from "./address.js";
import { notifications, virtioOptions } from "./virtio.js";

export const controller = element("controller", {
  type: attribute(
    oneOf("pci", "usb", "ide", "sata", "scsi", "fdc", "virtio-serial", "ccid", "isa", "xenbus"),
  ),
  index: optional(attribute(uint)),
  model: optional(attribute(string)),
  ports: optional(attribute(uint)),
  vectors: ofMachines(attribute(uint)),
  driver: ofMachines(
    element("driver", {
      queues: optional(attribute(uint)),
      commandsPerUnit: optional(attribute(uint, "cmd_per_lun")),
      maxSectors: optional(attribute(uint, "max_sectors")),
      ioEventFd: notifications.ioEventFd,
      ioThread: optional(attribute(uint, "iothread")),
      ...virtioOptions,
    }),
  ),
  /** QEMU's name for a PCI controller. */
  deviceName: optional(leaf("model", string, "name")),
  target: optional(
    element("target", {
      chassisNr: optional(attribute(uint)),
      chassis: optional(attribute(uint)),
      port: optional(attribute(hex(1, 0xff))),
      /** An expander takes the bus numbers from this one up to the next expander's. */
      busNr: ofMachines(attribute(uint)),
      hotplug: ofMachines(attribute(onOff)),
      node: ofMachines(leaf("node", uint)),
    }),
  ),
  /** Where a USB 1 companion's ports begin on its USB 2 controller. */
  startPort: optional(leaf("master", uint, "startport")),
  ...placement,
});

export type Controller = Value<typeof controller>;

export function findController(
  all: Controller[],
  type: Controller["type"],
  index: number,
): Controller | undefined {
  return all.find(
    (candidate) => candidate.type === type && candidate.index === index && !isUsbCompanion(candidate),
  );
}

/** The ICH9's USB 1 controllers, which share an index and a bus with its USB 2 controller. */
export function isUsbCompanion({ type, model }: Controller): boolean {
  return type === "usb" && /^ich9-uhci[123]$/.test(model ?? "");
}
