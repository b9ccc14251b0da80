import { bitsOf, type Family, familyOf, ipAddress, ipToNumber, maskOf } from "../network/ip.js";
import { macAddress } from "../xml/scalars.js";

/**
 * The type of a rule's attribute. Every value becomes a number, so that no text of a filter or
 * of its variables can reach the firewall.
 */
export interface ValueType {
  expected: string;
  parse(text: string): bigint | undefined;
  /** The usual way to write a value, if it is not to be kept as given. */
  spelling?(text: string): string | undefined;
}

export function number(bits: number, names: Record<string, number> = {}): ValueType {
  const named = new Map(Object.entries(names));
  return {
    expected: [`a number below ${2 ** bits}`, ...named.keys()].join(", "),
    parse(text) {
      const value = /^(0x[\da-f]+|\d+)$/i.test(text) ? Number(text) : named.get(text.toLowerCase());
      return value !== undefined && value < 2 ** bits ? BigInt(value) : undefined;
    },
  };
}

export const mac: ValueType = {
  expected: "a MAC address",
  spelling: macAddress.parse,
  parse(text) {
    const address = macAddress.parse(text);
    return address === undefined ? undefined : BigInt(`0x${address.replaceAll(":", "")}`);
  },
};

export function ip(family: Family): ValueType {
  return {
    expected: `an ${family.replace("ip", "IP")} address`,
    parse: (text) => (ipAddress.parse(text) && familyOf(text) === family ? ipToNumber(text) : undefined),
  };
}

export function ipMask(family: Family): ValueType {
  return {
    expected: "a mask, or its length",
    parse: (text) =>
      /^\d+$/.test(text) && Number(text) <= bitsOf(family)
        ? maskOf(Number(text), family)
        : ip(family).parse(text),
  };
}

/** A list of names, each of which is a bit. */
function bitList(names: Record<string, number>): ValueType {
  const bit = number(8, names);
  return {
    expected: `a list of ${Object.keys(names).join(", ").toUpperCase()}`,
    parse(text) {
      const bits = text.split(",").map((name) => (/^[a-z]+$/i.test(name) ? bit.parse(name) : undefined));
      return bits.reduce((all, one) => (all === undefined || one === undefined ? undefined : all | one), 0n);
    },
  };
}

export const ConnectionState = { none: 0, new: 1, established: 2, related: 4, invalid: 8 } as const;

export const connectionStates: ValueType = bitList(ConnectionState);

const tcpFlag = bitList({ none: 0, fin: 1, syn: 2, rst: 4, psh: 8, ack: 16, urg: 32, all: 63 });

/** "SYN,ACK/SYN": the flags to look at in the high byte, and those among them that are set in the low. */
export const tcpFlags: ValueType = {
  expected: "two lists of TCP flags, such as SYN,ACK/SYN",
  parse(text) {
    const [mask, set, ...more] = text.split("/").map(tcpFlag.parse);
    return mask === undefined || set === undefined || more.length > 0 ? undefined : (mask << 8n) | set;
  },
};

export const ETHER_TYPES = { ipv4: 0x0800, arp: 0x0806, rarp: 0x8035, vlan: 0x8100, ipv6: 0x86dd } as const;

export const IP_PROTOCOLS = {
  icmp: 1,
  igmp: 2,
  tcp: 6,
  udp: 17,
  dccp: 33,
  esp: 50,
  ah: 51,
  icmpv6: 58,
  sctp: 132,
  udplite: 136,
} as const;

export const arpOperation: ValueType = number(16, {
  request: 1,
  reply: 2,
  request_reverse: 3,
  reply_reverse: 4,
  drarp_request: 5,
  drarp_reply: 6,
  drarp_error: 7,
  inarp_request: 8,
  arp_nak: 10,
});
