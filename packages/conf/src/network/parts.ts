import { macAddress, oneOf, string, uint, yesNo } from "../xml/scalars.js";
import { attribute, element, fallback, many, optional, text, type Value } from "../xml/schema.js";
import { bandwidthElement } from "./bandwidth.js";
import { ipAddress } from "./ip.js";
import { dnsName, linkName, matching } from "./names.js";
import { functionAddress, vlan } from "./virtual-function.js";

// The parts of a network that can also be given alone, to change one that runs. A part that is
// only there to say what to delete may lack what a whole network's rules ask for.

/** An expiry of 0 is for ever. */
const lease = optional(
  element("lease", {
    expiry: attribute(uint),
    unit: fallback(attribute(oneOf("seconds", "minutes", "hours")), "minutes"),
  }),
);

export const dhcpRange = element("range", { start: attribute(ipAddress), end: attribute(ipAddress), lease });

export const dhcpHost = element("host", {
  mac: optional(attribute(macAddress)),
  id: optional(attribute(matching(/^[\da-f]{1,2}(:[\da-f]{1,2})+$/i, "a DUID"))),
  name: optional(attribute(matching(/^[a-z][\w.-]{0,252}$/i, "a host name that begins with a letter"))),
  ip: optional(attribute(ipAddress)),
  lease,
});

export const dnsHost = element("host", {
  ip: optional(attribute(ipAddress)),
  names: many(element("hostname", { name: text(dnsName) })),
});

export const dnsText = element("txt", { name: attribute(dnsName), value: optional(attribute(string)) });

const word16 = optional(
  attribute({
    ...uint,
    expected: "a number up to 65535",
    parse: (given) => (Number(given) < 65536 ? uint.parse(given) : undefined),
  }),
);
const serviceName = optional(attribute(matching(/^[\w*+/-]{1,63}$/, "a name of letters, digits and _*+/-")));

export const dnsService = element("srv", {
  service: serviceName,
  protocol: serviceName,
  domain: optional(attribute(dnsName)),
  target: optional(attribute(dnsName)),
  port: word16,
  priority: word16,
  weight: word16,
});

export const forwardInterface = element("interface", {
  dev: attribute(linkName),
  connections: optional(attribute(uint)),
});

export const poolFunction = element("address", {
  ...functionAddress,
  connections: optional(attribute(uint)),
});

export const portGroup = element("portgroup", {
  name: attribute(string),
  isDefault: optional(attribute(yesNo, "default")),
  vlan: optional(vlan),
  bandwidth: optional(bandwidthElement(false)),
});

export type DhcpRange = Value<typeof dhcpRange>;
export type DhcpHost = Value<typeof dhcpHost>;
