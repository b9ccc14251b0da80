import * as z from "zod";
import { count, identity, startable, time } from "./common.js";

export const Network = z.object({
  ...identity,
  active: z.boolean(),
  ...startable,
  mode: z.string().describe("How it forwards: nat, route, open, bridge and so on, or isolated."),
  bridge: z.string().optional(),
  addresses: z.array(z.string()).describe("The host's own on it, such as 192.168.122.1/24."),
});
export type Network = z.infer<typeof Network>;

/** All that can be changed of a network or a pool without a new definition. */
export const AutostartChange = z.strictObject({ autostart: z.boolean() }).partial();
export type AutostartChange = z.infer<typeof AutostartChange>;

export const Lease = z.object({
  address: z.string(),
  prefix: count,
  mac: z.string().optional(),
  hostname: z.string().optional(),
  expires: time.optional(),
});
export type Lease = z.infer<typeof Lease>;

export const Filter = z.object(identity);
export type Filter = z.infer<typeof Filter>;
