import { hex } from "./xml/scalars.js";
import { attribute, type Field, fallback } from "./xml/schema.js";

/** Where a PCI function is on the host. */
export interface PciLocation {
  domain: number;
  bus: number;
  slot: number;
  function: number;
}

const part = (digits: number, max: number): Field<number> => fallback(attribute(hex(digits, max)), 0);

/** The attributes of an <address>. A host's domains go beyond 16 bits, such as those behind Intel's VMD. */
export const pciLocation = {
  domain: part(4, 0xffff_ffff),
  bus: part(2, 0xff),
  slot: part(2, 0x1f),
  function: part(1, 7),
};

/** As the kernel writes it: 0000:03:00.1. */
export function pciName({ domain, bus, slot, function: fn }: PciLocation): string {
  const digits = (value: number, count: number): string => value.toString(16).padStart(count, "0");
  return `${digits(domain, 4)}:${digits(bus, 2)}:${digits(slot, 2)}.${fn}`;
}

export function parsePciName(name: string): PciLocation | undefined {
  const parts = name.match(/^([\da-f]{4,8}):([\da-f]{2}):([01][\da-f])\.([0-7])$/)?.slice(1);
  if (!parts) return undefined;
  const [domain = 0, bus = 0, slot = 0, fn = 0] = parts.map((digits) => Number.parseInt(digits, 16));
  return { domain, bus, slot, function: fn };
}
