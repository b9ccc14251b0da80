import { isIPv4, isIPv6 } from "node:net";
import ipaddr from "ipaddr.js";
import type { Scalar } from "../xml/scalars.js";

export type Family = "ipv4" | "ipv6";

export interface Subnet {
  /** Any address in it. */
  address: string;
  prefix: number;
}

/** Read strictly, and written in its shortest form, so that equal addresses are equal text. */
export const ipAddress: Scalar<string> = {
  expected: "an IP address",
  parse(text) {
    // Node takes an IPv4 address only in its shortest form.
    if (isIPv4(text)) return text;
    return isIPv6(text) && !text.includes("%") ? ipaddr.IPv6.parse(text).toString() : undefined;
  },
  format: (value) => value,
};

export function familyOf(address: string): Family {
  return address.includes(":") ? "ipv6" : "ipv4";
}

export function bitsOf(family: Family): number {
  return family === "ipv4" ? 32 : 128;
}

export function ipToNumber(address: string): bigint {
  if (isIPv4(address)) return BigInt(address.split(".").reduce((sum, part) => sum * 256 + Number(part), 0));
  return BigInt(`0x${Buffer.from(ipaddr.parse(address).toByteArray()).toString("hex")}`);
}

export function numberToIp(value: bigint, family: Family): string {
  return ipaddr
    .fromByteArray([...Buffer.from(value.toString(16).padStart(bitsOf(family) / 4, "0"), "hex")])
    .toString();
}

export function maskOf(prefix: number, family: Family): bigint {
  return ((1n << BigInt(prefix)) - 1n) << BigInt(bitsOf(family) - prefix);
}

/** Undefined if its ones are not all at the front. */
export function prefixOfMask(mask: string): number | undefined {
  return ipaddr.parse(mask).prefixLengthFromSubnetMask() ?? undefined;
}

export function firstAddress({ address, prefix }: Subnet): string {
  const family = familyOf(address);
  return numberToIp(ipToNumber(address) & maskOf(prefix, family), family);
}

/** "192.168.122.0/24" */
export function cidr(subnet: Subnet): string {
  return `${firstAddress(subnet)}/${subnet.prefix}`;
}

export function contains(subnet: Subnet, address: string): boolean {
  const family = familyOf(address);
  if (family !== familyOf(subnet.address)) return false;
  return ((ipToNumber(address) ^ ipToNumber(subnet.address)) & maskOf(subnet.prefix, family)) === 0n;
}
