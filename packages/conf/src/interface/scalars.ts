import { familyOf, ipAddress } from "../network/ip.js";
import { type Scalar, uint } from "../xml/scalars.js";

/** IPv6 has the last two for its settings, so no link can. */
const RESERVED_NAMES = ["", ".", "..", "all", "default"];

/** The kernel counts bytes, takes the byte 0xa0 for a space, and replaces '%d' with a number. */
export const kernelLinkName: Scalar<string> = {
  expected:
    "a link's name: 1 to 15 bytes without '/', ':', '%' or spaces, and not '.', '..', 'all' or 'default'",
  parse(text) {
    const bytes = Buffer.from(text).toString("latin1");
    return bytes.length > 15 || /[/:%\s]/.test(bytes) || RESERVED_NAMES.includes(text) ? undefined : text;
  },
  format: (value) => value,
};

/** The kernel keeps 4095 for itself. */
export const vlanTag: Scalar<number> = {
  expected: "a VLAN tag from 0 to 4094",
  parse: (text) => (Number(text) <= 4094 ? uint.parse(text) : undefined),
  format: String,
};

export const seconds: Scalar<number> = {
  expected: "a number of seconds",
  parse: (text) => (/^\d{1,7}(\.\d{0,6})?$/.test(text.trim()) ? Number(text) : undefined),
  format: String,
};

export const ipv4Address: Scalar<string> = {
  expected: "an IPv4 address",
  parse: (text) => (familyOf(text) === "ipv4" ? ipAddress.parse(text) : undefined),
  format: (value) => value,
};
