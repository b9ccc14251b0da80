import { hex, onOff, string, uint } from "../../xml/scalars.js";
import {
  attribute,
  element,
  type Field,
  fallback,
  leaf,
  optional,
  restOf,
  type Value,
  variants,
} from "../../xml/schema.js";

const count: Field<number> = fallback(attribute(uint), 0);
const pciPart = (digits: number, max: number): Field<number> => fallback(attribute(hex(digits, max)), 0);

const address = variants("address", {
  pci: {
    domain: pciPart(4, 0xffff),
    bus: pciPart(2, 0xff),
    slot: pciPart(2, 0x1f),
    function: pciPart(1, 7),
    multifunction: optional(attribute(onOff)),
    /** How an s390 guest, which sees no slots, knows the function. */
    zpci: optional(
      element("zpci", {
        uid: optional(attribute(hex(4, 0xffff))),
        fid: optional(attribute(hex(8, 0xffffffff))),
      }),
    ),
  },
  drive: { controller: count, bus: count, target: count, unit: count },
  "virtio-serial": { controller: count, bus: count, port: count },
  usb: { bus: count, port: optional(attribute(string)) },
  isa: { iobase: optional(attribute(hex(1, 0xffff))), irq: optional(attribute(hex(1, 0xff))) },
  ccid: { controller: count, slot: count },
  ccw: {
    cssid: optional(attribute(hex(1, 0xfe))),
    ssid: optional(attribute(hex(1, 3))),
    devno: optional(attribute(hex(4, 0xffff))),
  },
  dimm: { slot: optional(attribute(uint)), base: optional(attribute(hex(1, Number.MAX_SAFE_INTEGER))) },
  "spapr-vio": {},
  "virtio-mmio": {},
  unassigned: {},
});

export type Address = Value<typeof address>;
export type PciAddress = Extract<Address, { type: "pci" }>;
export type CcwAddress = Extract<Address, { type: "ccw" }>;
export type DriveAddress = Extract<Address, { type: "drive" }>;

/** The last two children of every device. */
export const placement = {
  alias: optional(leaf("alias", string, "name")),
  address: optional(address),
};

export const bootOrder: Field<number | undefined> = optional(leaf("boot", uint, "order"));

/** Follows `bootOrder`. On s390 it chooses from the boot loader's menu. */
export const bootOptions = restOf("boot", { loadparm: optional(attribute(string)) });

export interface Device {
  alias?: string;
  address?: Address;
}
