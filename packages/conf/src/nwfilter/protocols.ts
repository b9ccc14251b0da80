import type { Family } from "../network/ip.js";
import {
  arpOperation,
  connectionStates,
  ETHER_TYPES,
  IP_PROTOCOLS,
  ip,
  ipMask,
  mac,
  number,
  tcpFlags,
  type ValueType,
} from "./values.js";

/** One field of a packet that a rule can test, and the attributes that say how. */
export interface PacketField {
  /** What it is called where the rule is compiled. */
  field: string;
  /** The field that takes its place when the rule is applied to the opposite direction. */
  opposite?: string;
  type: ValueType;
  attribute: string;
  /** The attribute of the last value of a range. */
  last?: string;
  /** The attribute of a mask, and its type. */
  mask?: [attribute: string, type: ValueType];
}

export interface Protocol {
  /** Frame rules see single frames, in chains. Connection rules come after them, and know connections. */
  layer: "frame" | "connection";
  etherType?: number;
  ipProtocol?: number;
  fields: PacketField[];
}

/** The source and destination fields of one kind. "?" in a name stands for "src" or "dst". */
function both(
  field: string,
  type: ValueType,
  attribute: string,
  more: Pick<PacketField, "last" | "mask"> = {},
): PacketField[] {
  return [
    ["src", "dst"],
    ["dst", "src"],
  ].map(([side = "", other = ""]) => ({
    field: field.replace("?", side),
    opposite: field.replace("?", other),
    type,
    attribute: attribute.replace("?", side),
    last: more.last?.replace("?", side),
    mask: more.mask && [more.mask[0].replace("?", side), more.mask[1]],
  }));
}

const plain = (field: string, attribute: string, type: ValueType, last?: string): PacketField => ({
  field,
  attribute,
  type,
  last,
});

const macs = both("ether ?", mac, "?macaddr", { mask: ["?macmask", mac] });
const ports = both("port ?", number(16), "?portstart", { last: "?portend" });
const addresses = (family: Family): PacketField[] => [
  ...both(`${family} ?`, ip(family), "?ipaddr", { mask: ["?ipmask", ipMask(family)] }),
  plain(`${family} dscp`, "dscp", number(6)),
];
const ipProtocol = plain("ip protocol", "protocol", number(8, IP_PROTOCOLS));
const icmp = [
  plain("icmp type", "type", number(8), "typeend"),
  plain("icmp code", "code", number(8), "codeend"),
];

const arp = [
  ...macs,
  plain("arp hardware", "hwtype", number(16)),
  plain("arp protocol", "protocoltype", number(16)),
  plain("arp operation", "opcode", arpOperation),
  ...both("arp mac ?", mac, "arp?macaddr"),
  ...both("arp ip ?", ip("ipv4"), "arp?ipaddr", { mask: ["arp?ipmask", ipMask("ipv4")] }),
];

const stpRange = (name: string, bits: number): PacketField =>
  plain(`stp ${name}`, name, number(bits), `${name}-hi`);
const stpAddress = (name: string): PacketField => ({
  ...plain(`stp ${name}`, name, mac),
  mask: [`${name}-mask`, mac],
});
const stp = [
  ...macs.slice(0, 1),
  ...["type", "flags"].map((name) => plain(`stp ${name}`, name, number(8))),
  ...["root-priority", "sender-priority", "port", "age", "max-age", "hello-time", "forward-delay"].map(
    (name) => stpRange(name, 16),
  ),
  stpRange("root-cost", 32),
  ...["root-address", "sender-address"].map(stpAddress),
];

const frame = (etherType: number | undefined, fields: PacketField[]): Protocol => ({
  layer: "frame",
  etherType,
  fields,
});

function connection(family: Family, protocol: number | undefined, own: PacketField[] = []): Protocol {
  const fields = [
    ...macs.slice(0, 1),
    ...addresses(family),
    ...both(`${family} ?`, ip(family), "?ipfrom", { last: "?ipto" }),
    ...own,
    plain("state", "state", connectionStates),
  ];
  return { layer: "connection", etherType: ETHER_TYPES[family], ipProtocol: protocol, fields };
}

const TRANSPORTS: [name: string, protocol: number | undefined, own?: PacketField[]][] = [
  ["tcp", IP_PROTOCOLS.tcp, [...ports, plain("tcp flags", "flags", tcpFlags)]],
  ["udp", IP_PROTOCOLS.udp, ports],
  ["sctp", IP_PROTOCOLS.sctp, ports],
  ["udplite", IP_PROTOCOLS.udplite],
  ["esp", IP_PROTOCOLS.esp],
  ["ah", IP_PROTOCOLS.ah],
  ["all", undefined],
];

/** By the name of the element in a rule. */
export const PROTOCOLS: ReadonlyMap<string, Protocol> = new Map([
  ["mac", frame(undefined, [...macs, plain("ether type", "protocolid", number(16, ETHER_TYPES))])],
  [
    "vlan",
    frame(ETHER_TYPES.vlan, [
      ...macs,
      plain("vlan id", "vlanid", number(12)),
      plain("vlan type", "encap-protocol", number(16, ETHER_TYPES)),
    ]),
  ],
  ["stp", frame(undefined, stp)],
  ["arp", frame(ETHER_TYPES.arp, arp)],
  ["rarp", frame(ETHER_TYPES.rarp, arp)],
  ["ip", frame(ETHER_TYPES.ipv4, [...macs, ...addresses("ipv4"), ipProtocol, ...ports])],
  ["ipv6", frame(ETHER_TYPES.ipv6, [...macs, ...addresses("ipv6"), ipProtocol, ...ports, ...icmp])],
  ["icmp", connection("ipv4", IP_PROTOCOLS.icmp, icmp)],
  ["icmpv6", connection("ipv6", IP_PROTOCOLS.icmpv6, icmp)],
  ["igmp", connection("ipv4", IP_PROTOCOLS.igmp)],
  ...TRANSPORTS.flatMap(([name, protocol, own]): [string, Protocol][] => [
    [name, connection("ipv4", protocol, own)],
    [`${name}-ipv6`, connection("ipv6", protocol, own)],
  ]),
]);
