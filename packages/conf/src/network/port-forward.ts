import { virtError } from "@virtbus/protocol";
import { oneOf, type Scalar, uint, yesNo } from "../xml/scalars.js";
import { attribute, element, many, optional, refine, type Value } from "../xml/schema.js";
import { ipAddress } from "./ip.js";
import { linkName } from "./names.js";

const LAST_PORT = 65535;

const port: Scalar<number> = {
  ...uint,
  expected: `a port from 1 to ${LAST_PORT}`,
  parse: (text) => (Number(text) >= 1 && Number(text) <= LAST_PORT ? uint.parse(text) : undefined),
};

const range = element("range", {
  start: attribute(port),
  end: optional(attribute(port)),
  to: optional(attribute(port)),
  exclude: optional(attribute(yesNo)),
});

export const portForward = refine(
  element("portForward", {
    proto: attribute(oneOf("tcp", "udp")),
    address: optional(attribute(ipAddress)),
    dev: optional(attribute(linkName)),
    ranges: many(range),
  }),
  (given, path) => {
    for (const { start, end = start, to = start } of given.ranges) {
      if (end < start) throw virtError("XML_ERROR", `the port range ${start}-${end} is reversed, at ${path}`);
      if (to + end - start > LAST_PORT)
        throw virtError("XML_ERROR", `the ports from ${to} on run past ${LAST_PORT}, at ${path}`);
    }
    return given;
  },
);

export type PortForward = Value<typeof portForward>;

/** The guest's port for each of the host's. */
export function forwardedPorts({ ranges }: PortForward): Map<number, number> {
  const ports = new Map<number, number>();
  const included = ranges.filter(({ exclude }) => !exclude);
  if (included.length === 0) {
    throw virtError(
      "CONFIG_UNSUPPORTED",
      "a <portForward> needs a <range>: forwarding every port would cut the host off",
    );
  }
  for (const { start, end = start, to = start } of included) {
    for (let host = start; host <= end; host++) {
      if (ports.has(host)) throw virtError("CONFIG_UNSUPPORTED", `port ${host} is forwarded twice`);
      ports.set(host, to + host - start);
    }
  }
  for (const { start, end = start } of ranges.filter(({ exclude }) => exclude)) {
    for (let host = start; host <= end; host++) ports.delete(host);
  }
  return ports;
}
