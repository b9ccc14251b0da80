import * as z from "zod";
import { identity, time } from "./common.js";

export const ResourceEvent = z.object({
  id: z.string().describe("Where to resume from."),
  time,
  kind: z.enum(["domain", "network", "pool"]),
  ...identity,
  type: z.string().describe("Such as defined, started, suspended, stopped, reboot or block-job."),
  detail: z.string().optional().describe("Such as booted or destroyed."),
  device: z.string().optional().describe("The disk or other device that it is about."),
});
export type ResourceEvent = z.infer<typeof ResourceEvent>;
