import { virtError } from "@virtbus/protocol";
import { checkName, identity } from "../identity.js";
import { DocumentFormat } from "../xml/document.js";
import { macAddress, oneOf, onOff, uint, yesNo } from "../xml/scalars.js";
import {
  attribute,
  type ElementField,
  element,
  fallback,
  leaf,
  many,
  opaque,
  optional,
  refine,
  type Value,
} from "../xml/schema.js";
import { bandwidthElement } from "./bandwidth.js";
import { bitsOf, familyOf, ipAddress, prefixOfMask, type Subnet } from "./ip.js";
import { dnsName, linkName, matching } from "./names.js";
import {
  dhcpHost,
  dhcpRange,
  dnsHost,
  dnsService,
  dnsText,
  forwardInterface,
  poolFunction,
  portGroup,
} from "./parts.js";
import { checkNetwork } from "./rules.js";
import { vlan } from "./virtual-function.js";

const oneLine = matching(/^[^\r\n]+$/, "one line of text");
const family = optional(attribute(oneOf("ipv4", "ipv6")));
const size = { netmask: optional(attribute(ipAddress)), prefix: optional(attribute(uint)) };

const forward = element("forward", {
  /** The first <interface> child under its old name. */
  dev: optional(attribute(linkName)),
  mode: fallback(
    attribute(oneOf("nat", "route", "open", "bridge", "private", "vepa", "passthrough", "hostdev", "none")),
    "nat",
  ),
  /** Its functions are taken from the host's driver for a guest, and given back. */
  managed: optional(attribute(yesNo)),
  driver: optional(leaf("driver", oneOf("vfio"), "name")),
  nat: optional(
    element("nat", {
      ipv6: optional(attribute(yesNo)),
      address: optional(
        element("address", { start: attribute(ipAddress), end: optional(attribute(ipAddress)) }),
      ),
      port: optional(element("port", { start: attribute(uint), end: attribute(uint) })),
    }),
  ),
  /** The card whose virtual functions are the pool. With a count, they are made when the network starts. */
  card: optional(element("pf", { dev: attribute(linkName), count: optional(leaf("vf", uint, "num")) })),
  interfaces: many(forwardInterface),
  functions: optional(many(poolFunction)),
});

const dns = element("dns", {
  enable: optional(attribute(yesNo)),
  forwardPlainNames: optional(attribute(yesNo)),
  forwarders: many(
    element("forwarder", { domain: optional(attribute(dnsName)), addr: optional(attribute(ipAddress)) }),
  ),
  texts: many(dnsText),
  services: many(dnsService),
  hosts: many(dnsHost),
});

const ip = element("ip", {
  family,
  address: attribute(ipAddress),
  ...size,
  localPtr: optional(attribute(yesNo)),
  tftpRoot: optional(leaf("tftp", oneLine, "root")),
  dhcp: optional(
    element("dhcp", {
      ranges: many(dhcpRange),
      hosts: many(dhcpHost),
      bootp: optional(element("bootp", { file: attribute(oneLine), server: optional(attribute(ipAddress)) })),
    }),
  ),
});

const route = element("route", {
  family,
  address: attribute(ipAddress),
  ...size,
  gateway: attribute(ipAddress),
  metric: optional(attribute(uint)),
});

const declared = element("network", {
  connections: optional(attribute(uint)),
  ipv6: optional(attribute(yesNo)),
  ...identity,
  metadata: optional(opaque("metadata")),
  forward: optional(forward),
  bridge: optional(
    element("bridge", {
      name: optional(attribute(linkName)),
      /** firewalld's. */
      zone: optional(attribute(matching(/^\w[\w-]*$/, "a zone's name"))),
      stp: optional(attribute(onOff)),
      delay: optional(attribute(uint)),
    }),
  ),
  mtu: optional(leaf("mtu", uint, "size")),
  mac: optional(leaf("mac", macAddress, "address")),
  domain: optional(element("domain", { name: attribute(dnsName), localOnly: optional(attribute(yesNo)) })),
  dns: optional(dns),
  vlan: optional(vlan),
  bandwidth: optional(bandwidthElement(false)),
  isolatePorts: optional(leaf("port", yesNo, "isolated")),
  ips: many(ip),
  routes: many(route),
  portGroups: many(portGroup),
  dnsmasqOptions: optional(
    element("dnsmasq:options", { options: many(element("dnsmasq:option", { value: attribute(oneLine) })) }),
  ),
});

export type NetworkDefinition = Value<typeof declared>;
export type NetworkIp = Value<typeof ip>;

/** What carries a network's guests: a bridge that we make, one that is already there, or macvtap on a pool of links. */
export function carrierOf({
  forward,
  bridge,
}: NetworkDefinition): "own bridge" | "host bridge" | "macvtap" | "hostdev" {
  switch (forward?.mode) {
    case "bridge":
      return bridge?.name ? "host bridge" : "macvtap";
    case "private":
    case "vepa":
    case "passthrough":
      return "macvtap";
    case "hostdev":
      return "hostdev";
    default:
      return "own bridge";
  }
}

/** Of an <ip> or a <route>. Without a size, an IPv4 address has that of its class. */
export function subnetOf({
  address,
  netmask,
  prefix,
}: Pick<NetworkIp, "address" | "netmask" | "prefix">): Subnet {
  const first = Number.parseInt(address, 10);
  const usual = familyOf(address) === "ipv6" ? 64 : first === 0 ? 0 : first < 128 ? 8 : first < 192 ? 16 : 24;
  const length = netmask === undefined ? (prefix ?? usual) : prefixOfMask(netmask);
  if (
    length === undefined ||
    length > bitsOf(familyOf(address)) ||
    (netmask && (prefix !== undefined || netmask.includes(":") || address.includes(":")))
  ) {
    throw virtError(
      "XML_ERROR",
      `the address ${address} needs one valid prefix, or for IPv4 one valid netmask`,
    );
  }
  return { address, prefix: length };
}

export const network: ElementField<NetworkDefinition> = refine(declared, (given) => {
  checkName(given.name);
  given.connections = undefined;
  if (given.forward?.mode === "none") given.forward = undefined;
  const { forward } = given;
  if (forward) {
    if (forward.dev && forward.interfaces.length === 0) forward.interfaces.push({ dev: forward.dev });
    forward.dev = forward.card ? undefined : forward.interfaces[0]?.dev;
    if (forward.mode === "hostdev") forward.managed ??= false;
    for (const member of [...forward.interfaces, ...(forward.functions ?? [])])
      member.connections = undefined;
  }
  if (carrierOf(given) === "own bridge") given.bridge = { stp: true, delay: 0, ...given.bridge };
  checkNetwork(given);
  return given;
});

export const networkXml: DocumentFormat<NetworkDefinition> = new DocumentFormat(
  network,
  "network_definition",
);
