import { randomBytes } from "node:crypto";
import { virtError } from "@virtbus/protocol";
import { macAddress, oneOf, onOff, string, uint, yesNo } from "../../xml/scalars.js";
import {
  attribute,
  element,
  leaf,
  many,
  optional,
  refine,
  type Value,
  whenAbsent,
} from "../../xml/schema.js";
import { bootOrder, placement } from "./address.js";

// biome-ignore format: a plain list
const interfaceType = oneOf(
  "user", "network", "bridge", "direct", "ethernet", "hostdev", "vhostuser", "vdpa", "server", "client", "mcast", "udp",
  "internal", "null", "vds",
);

/** In the range that is set aside for QEMU's guests. */
export function randomMac(): string {
  return `52:54:00${randomBytes(3).toString("hex").replace(/../g, ":$&")}`;
}

const declared = element("interface", {
  type: attribute(interfaceType),
  mac: whenAbsent(leaf("mac", macAddress, "address"), randomMac),
  ips: many(
    element("ip", {
      address: attribute(string),
      family: optional(attribute(oneOf("ipv4", "ipv6"))),
      prefix: optional(attribute(uint)),
    }),
  ),
  model: optional(leaf("model", string, "type")),
  link: optional(leaf("link", oneOf("up", "down"), "state")),
  bootOrder,
  rom: optional(element("rom", { enabled: optional(attribute(yesNo)), bar: optional(attribute(onOff)) })),
  ...placement,
});

export const networkInterface = refine(declared, (given) => {
  if (Number.parseInt(given.mac, 16) % 2 === 1) {
    throw virtError("XML_ERROR", `expected unicast mac address, found multicast '${given.mac}'`);
  }
  return given;
});

export type NetworkInterface = Value<typeof networkInterface>;
