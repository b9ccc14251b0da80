import * as v from "valibot";
import { about, count, identity, startable, time } from "./common.js";

export const Network = v.object({
  ...identity,
  active: v.boolean(),
  ...startable,
  mode: about(v.string(), "How it forwards: nat, route, open, bridge and so on, or isolated."),
  bridge: v.optional(v.string()),
  addresses: about(v.array(v.string()), "The host's own on it, such as 192.168.122.1/24."),
});
export type Network = v.InferOutput<typeof Network>;

/** All that can be changed of a network or a pool without a new definition. */
export const AutostartChange = v.partial(v.strictObject({ autostart: v.boolean() }));
export type AutostartChange = v.InferOutput<typeof AutostartChange>;

export const Lease = v.object({
  address: v.string(),
  prefix: count,
  mac: v.optional(v.string()),
  hostname: v.optional(v.string()),
  expires: v.optional(time),
});
export type Lease = v.InferOutput<typeof Lease>;

export const Filter = v.object(identity);
export type Filter = v.InferOutput<typeof Filter>;
