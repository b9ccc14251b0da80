import type { Schema } from "@virtbus/host";
import type { GuestInterface } from "@virtbus/protocol";
import * as v from "valibot";
import type { Agent } from "./agent.js";

export const Count: Schema<number> = v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(2 ** 31 - 1));

const Interfaces = v.array(
  v.object({
    name: v.string(),
    "hardware-address": v.optional(v.string()),
    "ip-addresses": v.optional(
      v.array(v.object({ "ip-address": v.string(), "ip-address-type": v.string(), prefix: Count })),
      [],
    ),
  }),
);

export async function reportedAddresses(agent: Agent): Promise<GuestInterface[]> {
  const interfaces = await agent.execute("guest-network-get-interfaces", undefined, Interfaces);
  return interfaces.map((found) => ({
    name: found.name,
    mac: found["hardware-address"],
    addresses: found["ip-addresses"].map((ip) => ({
      type: ip["ip-address-type"] === "ipv6" ? 1 : 0,
      address: ip["ip-address"],
      prefix: ip.prefix,
    })),
  }));
}

export async function reportedHostname(agent: Agent): Promise<string> {
  return (await agent.execute("guest-get-host-name", undefined, v.object({ "host-name": v.string() })))[
    "host-name"
  ];
}
