import { virtError } from "@virtbus/protocol";
import { bitsOf, familyOf, ipAddress } from "../network/ip.js";
import { oneOf, uint, yesNo } from "../xml/scalars.js";
import { attribute, element, flag, leaf, many, optional, refine, type Value } from "../xml/schema.js";

const declared = element("protocol", {
  family: attribute(oneOf("ipv4", "ipv6")),
  autoconf: flag("autoconf"),
  dhcp: optional(element("dhcp", { peerdns: optional(attribute(yesNo)) })),
  ips: many(element("ip", { address: attribute(ipAddress), prefix: optional(attribute(uint)) })),
  gateway: optional(leaf("route", ipAddress, "gateway")),
});

export type InterfaceProtocol = Value<typeof declared>;

/** How an interface gets the addresses of one family. */
export const protocol = refine(declared, (given, path) => {
  const { family, autoconf, ips, gateway } = given;
  const refuse = (cause: string): never => {
    throw virtError("XML_ERROR", `${cause}, at ${path}`);
  };
  if (autoconf && family === "ipv4") refuse("autoconf is for ipv6 only");
  for (const address of [...ips.map((ip) => ip.address), gateway]) {
    if (address && familyOf(address) !== family) refuse(`'${address}' is not an ${family} address`);
  }
  for (const [index, { address, prefix = 0 }] of ips.entries()) {
    if (prefix > bitsOf(family))
      refuse(`the prefix ${prefix} of '${address}' is more than ${bitsOf(family)}`);
    if (ips.findIndex((ip) => ip.address === address) < index) refuse(`'${address}' is given twice`);
  }
  return given;
});
