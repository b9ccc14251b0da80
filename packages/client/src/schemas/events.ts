import * as v from "valibot";
import { about, identity, time } from "./common.js";

export const ResourceEvent = v.object({
  id: about(v.string(), "Where to resume from."),
  time,
  kind: v.picklist(["domain", "network", "pool"]),
  ...identity,
  type: about(v.string(), "Such as defined, started, suspended, stopped, reboot or block-job."),
  detail: about(v.optional(v.string()), "Such as booted or destroyed."),
  device: about(v.optional(v.string()), "The disk or other device that it is about."),
});
export type ResourceEvent = v.InferOutput<typeof ResourceEvent>;
