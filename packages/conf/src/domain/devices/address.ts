import { hex, onOff, string, uint } from "../../xml/scalars.js";
import { attribute, type Field, fallback, leaf, optional, type Value, variants } from "../../xml/schema.js";

const count: Field<number> = fallback(attribute(uint), 0);
const pciPart = (digits: number, max: number): Field<number> => fallback(attribute(hex(digits, max)), 0);

const address = variants("address", {
  pci: {
    domain: pciPart(4, 0xffff),
    bus: pciPart(2, 0xff),
    slot: pciPart(2, 0x1f),
    function: pciPart(1, 7),
    multifunction: optional(attribute(onOff)),
  },
  drive: { controller: count, bus: count, target: count, unit: count },
  "virtio-serial": { controller: count, bus: count, port: count },
  usb: { bus: count, port: optional(attribute(string)) },
  isa: { iobase: optional(attribute(hex(1, 0xffff))), irq: optional(attribute(hex(1, 0xff))) },
  ccid: { controller: count, slot: count },
  ccw: {},
  dimm: { slot: optional(attribute(uint)), base: optional(attribute(hex(1, Number.MAX_SAFE_INTEGER))) },
  "spapr-vio": {},
  "virtio-mmio": {},
  unassigned: {},
});

export type Address = Value<typeof address>;
export type PciAddress = Extract<Address, { type: "pci" }>;
export type DriveAddress = Extract<Address, { type: "drive" }>;

/** The last two children of every device. */
export const placement = {
  alias: optional(leaf("alias", string, "name")),
  address: optional(address),
};

export const bootOrder: Field<number | undefined> = optional(leaf("boot", uint, "order"));

export interface Device {
  alias?: string;
  address?: Address;
}
