// The filters that libvirt's users expect to find, under the names and variables that they know.

const rule = (action: string, direction: string, priority: number, match = ""): string =>
  `<rule action='${action}' direction='${direction}' priority='${priority}'>${match}</rule>`;

const uses = (...names: string[]): string => names.map((name) => `<filterref filter='${name}'/>`).join("");

const udp = (protocol: "ip" | "ipv6", from: number, to: number, more = ""): string =>
  `<${protocol} protocol='udp' srcportstart='${from}' dstportstart='${to}' ${more}/>`;

const LINK_LOCAL = "srcipaddr='fe80::' srcipmask='10'";
const ASKING_FOR_LEASE = udp("ip", 68, 67, "srcipaddr='0.0.0.0' dstipaddr='255.255.255.255'");
const ASKING_FOR_LEASE_6 = udp("ipv6", 546, 547, `${LINK_LOCAL} dstipaddr='ff02::1:2'`);
const ONLY_FROM_SERVER = "srcipaddr='$DHCPSERVER'";
const ALL_ARP = rule("accept", "inout", -500, "<mac protocolid='arp'/>");
const BROADCAST = "dstmacaddr='ff:ff:ff:ff:ff:ff'";

/** What QEMU sends for a guest that has moved, so that switches learn where it is. */
const announcement = (source: string): string =>
  `<rarp opcode='Request_Reverse' ${source} ${BROADCAST} arpsrcmacaddr='$MAC' arpdstmacaddr='$MAC' arpsrcipaddr='0.0.0.0' arpdstipaddr='0.0.0.0'/>`;

/** Goes on to the next chain if one of these matches what the guest sends, and drops it otherwise. */
const onlyIf = (...matches: string[]): string =>
  matches.map((match) => rule("return", "out", 500, match)).join("") + rule("drop", "out", 1000);

const dhcp = (ask: string, answer: string): string =>
  rule("accept", "out", 100, ask) + rule("accept", "in", 100, answer);

const FILTERS: [name: string, chain: string, content: string, priority?: number][] = [
  ["allow-arp", "arp", rule("accept", "inout", 500)],
  ["allow-ipv4", "ipv4", rule("accept", "inout", 500)],
  ["allow-ipv6", "ipv6", rule("accept", "inout", 500)],
  ["allow-incoming-ipv4", "ipv4", rule("accept", "in", 500)],
  ["allow-incoming-ipv6", "ipv6", rule("accept", "in", 500)],
  ["allow-dhcp", "ipv4", dhcp(ASKING_FOR_LEASE, udp("ip", 67, 68))],
  ["allow-dhcp-server", "ipv4", dhcp(ASKING_FOR_LEASE, udp("ip", 67, 68, ONLY_FROM_SERVER))],
  ["allow-dhcpv6", "ipv6", dhcp(ASKING_FOR_LEASE_6, udp("ipv6", 547, 546))],
  ["allow-dhcpv6-server", "ipv6", dhcp(ASKING_FOR_LEASE_6, udp("ipv6", 547, 546, ONLY_FROM_SERVER))],
  ["no-mac-spoofing", "mac", onlyIf("<mac srcmacaddr='$MAC'/>")],
  [
    "no-ip-spoofing",
    "ipv4-ip",
    onlyIf("<ip srcipaddr='$IP'/>", udp("ip", 68, 67, "srcipaddr='0.0.0.0'")),
    -710,
  ],
  [
    "no-ipv6-spoofing",
    "ipv6-ip",
    onlyIf("<ipv6 srcipaddr='$IPV6'/>", `<ipv6 ${LINK_LOCAL} protocol='udp'/>`),
    -610,
  ],
  ["no-arp-mac-spoofing", "arp-mac", onlyIf("<arp arpsrcmacaddr='$MAC'/>"), -520],
  ["no-arp-ip-spoofing", "arp-ip", onlyIf("<arp arpsrcipaddr='$IP'/>"), -510],
  ["no-arp-spoofing", "root", uses("no-arp-mac-spoofing", "no-arp-ip-spoofing")],
  ["no-ip-multicast", "ipv4", rule("drop", "out", 500, "<ip dstipaddr='224.0.0.0' dstipmask='4'/>")],
  ["no-ipv6-multicast", "ipv6", rule("drop", "out", 500, "<ipv6 dstipaddr='ff00::' dstipmask='8'/>")],
  ["no-mac-broadcast", "ipv4", rule("drop", "out", 500, `<mac ${BROADCAST}/>`)],
  ["no-other-l2-traffic", "root", rule("drop", "inout", 1000)],
  ["no-other-rarp-traffic", "rarp", rule("drop", "inout", 1000)],
  [
    "qemu-announce-self-rarp",
    "rarp",
    rule("accept", "out", 500, announcement("srcmacaddr='$MAC'")) +
      rule("accept", "in", 500, announcement("")),
  ],
  ["qemu-announce-self", "root", uses("qemu-announce-self-rarp", "no-other-rarp-traffic")],
  [
    "clean-traffic",
    "root",
    uses(
      "no-mac-spoofing",
      "no-ip-spoofing",
      "no-arp-spoofing",
      "allow-incoming-ipv4",
      "qemu-announce-self",
      "no-other-l2-traffic",
    ) +
      rule("accept", "out", -650, "<mac protocolid='ipv4'/>") +
      ALL_ARP,
  ],
  [
    "clean-traffic-gateway",
    "root",
    uses(
      "no-mac-spoofing",
      "no-ip-spoofing",
      "no-arp-spoofing",
      "qemu-announce-self",
      "no-other-l2-traffic",
    ) +
      ALL_ARP +
      rule("accept", "in", 500, "<mac srcmacaddr='$GATEWAY_MAC'/>") +
      rule("accept", "out", 500, "<mac dstmacaddr='$GATEWAY_MAC'/>"),
  ],
];

/** By name, a function from a UUID to the filter's XML. */
export const STANDARD_FILTERS: ReadonlyMap<string, (uuid: string) => string> = new Map(
  FILTERS.map(([name, chain, content, priority]) => [
    name,
    (uuid) =>
      `<filter name='${name}' chain='${chain}'${priority ? ` priority='${priority}'` : ""}><uuid>${uuid}</uuid>${content}</filter>`,
  ]),
);
