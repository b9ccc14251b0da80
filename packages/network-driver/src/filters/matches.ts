import { type ConcreteRule, numberToIp, type Test } from "@virtbus/conf";
import { stateTest } from "./connection-marks.js";

type Format = (value: bigint) => string;

const hex: Format = (value) => `0x${value.toString(16)}`;
const decimal: Format = String;
const mac: Format = (value) =>
  value
    .toString(16)
    .padStart(12, "0")
    .replace(/..(?!$)/g, "$&:");
const ipv4: Format = (value) => numberToIp(value, "ipv4");
const ipv6: Format = (value) => numberToIp(value, "ipv6");

/** By position after the Ethernet header. nft has no names for STP's fields, nor ARP's inside RARP. */
const at = (byte: number, bytes: number): [string, Format] => [`@nh,${byte * 8},${bytes * 8}`, hex];

const SELECTORS: Record<string, [selector: string, format: Format]> = {
  "ether src": ["ether saddr", mac],
  "ether dst": ["ether daddr", mac],
  "ether type": ["ether type", hex],
  "vlan id": ["vlan id", decimal],
  "vlan type": ["vlan type", hex],
  "ipv4 src": ["ip saddr", ipv4],
  "ipv4 dst": ["ip daddr", ipv4],
  "ipv4 dscp": ["ip dscp", decimal],
  "ipv6 src": ["ip6 saddr", ipv6],
  "ipv6 dst": ["ip6 daddr", ipv6],
  "ipv6 dscp": ["ip6 dscp", decimal],
  "ip protocol": ["meta l4proto", decimal],
  "port src": ["th sport", decimal],
  "port dst": ["th dport", decimal],
  "icmp type": ["@th,0,8", hex],
  "icmp code": ["@th,8,8", hex],
  "tcp flags": ["@th,104,8", hex],
  "arp hardware": at(0, 2),
  "arp protocol": at(2, 2),
  "arp operation": at(6, 2),
  "arp mac src": at(8, 6),
  "arp ip src": at(14, 4),
  "arp mac dst": at(18, 6),
  "arp ip dst": at(24, 4),
  "stp type": at(6, 1),
  "stp flags": at(7, 1),
  "stp root-priority": at(8, 2),
  "stp root-address": at(10, 6),
  "stp root-cost": at(16, 4),
  "stp sender-priority": at(20, 2),
  "stp sender-address": at(22, 6),
  "stp port": at(28, 2),
  "stp age": at(30, 2),
  "stp max-age": at(32, 2),
  "stp hello-time": at(34, 2),
  "stp forward-delay": at(36, 2),
};

/** Where spanning tree's frames go. */
export const STP_FRAMES = "ether daddr 01:80:c2:00:00:00";

export const etherTypeTest = (type: number): string => `ether type ${hex(BigInt(type))}`;

function expression(test: Test, swapped: boolean): string {
  const { field, opposite = field, negated, last } = test;
  if (field === "state") return test.value === 0n ? "" : stateTest(Number(test.value), negated);
  const known = SELECTORS[swapped ? opposite : field];
  if (!known) throw new Error(`no selector for the field '${field}'`);
  const [selector, format] = known;
  const { value, mask } =
    field === "tcp flags" ? { value: test.value & 0xffn, mask: test.value >> 8n } : test;
  const operator = negated ? "!=" : "==";
  if (mask !== undefined) return `${selector} & ${format(mask)} ${operator} ${format(value & mask)}`;
  return `${selector} ${operator} ${format(value)}${last === undefined || last === value ? "" : `-${format(last)}`}`;
}

/** What a packet must be for a rule to apply. With `swapped`, source and destination change places. */
export function matchesOf({ protocol, protocolName, tests }: ConcreteRule, swapped: boolean): string[] {
  return [
    ...(protocolName === "stp" ? [STP_FRAMES] : []),
    ...(protocol.etherType === undefined ? [] : [etherTypeTest(protocol.etherType)]),
    ...(protocol.ipProtocol === undefined ? [] : [`meta l4proto ${protocol.ipProtocol}`]),
    ...tests.map((test) => expression(test, swapped)).filter(Boolean),
  ];
}
