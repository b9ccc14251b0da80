import { virtError } from "@virtbus/protocol";
import { pciLocation } from "../../pci-location.js";
import { blank } from "../../xml/document.js";
import { hex, oneOf, onOff, type Scalar, string, uint, yesNo } from "../../xml/scalars.js";
import {
  attribute,
  type ElementField,
  element,
  type Field,
  fallback,
  flag,
  leaf,
  optional,
  refine,
  type Value,
} from "../../xml/schema.js";
import { ofMachines } from "../container.js";
import { bootOrder, placement } from "./address.js";

/** Read as C reads it, and written in decimal. */
const usbNumber: Scalar<number> = { ...hex(1, 0xffff), format: String };

/** A SCSI unit's number has 64 bits. */
const unitNumber: Scalar<bigint> = {
  expected: uint.expected,
  parse: (text) => (/^\d{1,20}$/.test(text.trim()) ? BigInt(text.trim()) : undefined),
  format: String,
};

const ofNode = { block: optional(leaf("block", string)), char: optional(leaf("char", string)) };

const ofPci = {
  writeFiltering: optional(attribute(yesNo)),
  pci: optional(element("address", pciLocation)),
};

const ofUsb = {
  startupPolicy: optional(attribute(oneOf("mandatory", "requisite", "optional"))),
  /** The guest was started without it. */
  missing: optional(attribute(yesNo)),
  guestReset: optional(attribute(oneOf("off", "uninitialized", "on"))),
  vendor: optional(leaf("vendor", hex(4, 0xffff), "id")),
  product: optional(leaf("product", hex(4, 0xffff), "id")),
  usb: optional(element("address", { bus: attribute(usbNumber), device: attribute(usbNumber) })),
};

const ofScsi = {
  adapter: optional(leaf("adapter", string, "name")),
  scsi: optional(
    element("address", { bus: attribute(uint), target: attribute(uint), unit: attribute(unitNumber) }),
  ),
};

const anySource = element("source", { ...ofNode, ...ofPci, ...ofUsb, ...ofScsi });
type Source = Value<typeof anySource>;

const nodeSource = element("source", ofNode);
const SOURCES = new Map<string | undefined, ElementField<Source>>([
  ["pci", element("source", ofPci)],
  ["usb", element("source", ofUsb)],
  ["scsi", element("source", ofScsi)],
]);

/** What its <address> means depends on the device's type. */
const source: Field<Source> = {
  read: (from, key) =>
    ofMachines(SOURCES.get(from.element.attributes.get("type")) ?? nodeSource).read(from, key) ??
    nodeSource.read(from, key),
  write: anySource.write,
  absent: () => blank(nodeSource),
};

const declared = element("hostdev", {
  mode: fallback(attribute(oneOf("subsystem", "capabilities")), "subsystem"),
  type: attribute(string),
  managed: ofMachines(attribute(yesNo)),
  sgio: ofMachines(attribute(oneOf("filtered", "unfiltered"))),
  rawio: ofMachines(attribute(yesNo)),
  driver: ofMachines(leaf("driver", string, "name")),
  source,
  readonly: flag("readonly"),
  shareable: flag("shareable"),
  bootOrder: ofMachines(bootOrder),
  alias: placement.alias,
  rom: ofMachines(
    element("rom", {
      enabled: optional(attribute(yesNo)),
      bar: optional(attribute(onOff)),
      file: optional(attribute(string)),
    }),
  ),
  address: ofMachines(placement.address),
});

/** `node` is the file under /dev that was found for it in this run. It is no part of the XML. */
export type HostDevice = Value<typeof declared> & { node?: string };

/** The node on the host, for a device that is given by one. */
export function deviceNode({ mode, type, source }: HostDevice): string | undefined {
  if (mode !== "capabilities") return undefined;
  return (type === "storage" ? source.block : type === "misc" ? source.char : undefined)?.trim();
}

/** A SCSI device's place on the host as the kernel writes it: 2:0:0:1. */
export function scsiName({ adapter, scsi }: Source): string | undefined {
  const host = adapter?.match(/^scsi_host(\d+)$/)?.[1];
  return host && scsi && [Number(host), scsi.bus, scsi.target, scsi.unit].join(":");
}

function checkSource({ type, source }: HostDevice, path: string): void {
  const refuse = (why: string): never => {
    throw virtError("XML_ERROR", `${why}, at ${path}`);
  };
  if (type === "pci" && !source.pci) refuse("Missing <source> element with an <address> in hostdev device");
  if (type === "usb") {
    if ((source.vendor === undefined) !== (source.product === undefined))
      throw virtError(
        "INTERNAL_ERROR",
        `missing ${source.vendor === undefined ? "vendor" : "product"}, at ${path}`,
      );
    if (source.vendor === undefined && !source.usb)
      refuse("Missing <source> element with a vendor and product, or an address, in hostdev device");
  }
  // A source with a protocol, such as iSCSI, has neither.
  if (type === "scsi" && !source.unmodelled && (!source.adapter || !source.scsi))
    refuse("'adapter' and 'address' must be specified for scsi hostdev source");
}

export const hostDevice = refine(declared, (given, path): HostDevice => {
  const needed = given.type === "storage" ? "block" : given.type === "misc" ? "char" : undefined;
  if (given.mode === "capabilities" && needed && !deviceNode(given))
    throw virtError("XML_ERROR", `Missing <${needed}> element in hostdev ${given.type} device, at ${path}`);
  // Only PCI has a choice of drivers, but virt-install writes one for any device.
  if (given.type === "usb" || given.type === "scsi") given.driver = undefined;
  return given;
});

/** What names the host's device, without how it is to be used. */
export function hostDeviceKey(device: HostDevice, path = "/hostdev"): object {
  if (device.mode === "subsystem") checkSource(device, path);
  const { block, char, pci, vendor, product, usb, adapter, scsi } = device.source;
  return { type: device.type, source: { block, char, pci, vendor, product, usb, adapter, scsi } };
}

/** Fills in a virtual machine's defaults, and refuses a device that is not named, or named twice. */
export function completeHostDevices(devices: HostDevice[]): void {
  const keys = new Set<string>();
  for (const [index, device] of devices.entries()) {
    if (device.mode !== "subsystem") continue;
    device.managed ??= false;
    const source = hostDeviceKey(device, `/domain/devices/hostdev[${index + 1}]`);
    const key = JSON.stringify(source, (_, value) => (typeof value === "bigint" ? String(value) : value));
    // What tells devices of other types apart is not read.
    if (!SOURCES.has(device.type) || device.source.unmodelled) continue;
    if (keys.has(key)) throw virtError("XML_ERROR", "Hostdev already exists in the domain configuration");
    keys.add(key);
  }
}
