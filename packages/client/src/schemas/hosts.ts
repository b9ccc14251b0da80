import * as z from "zod";
import { count, host, time, uuid } from "./common.js";
import { Hypervisor } from "./domains.js";

export const Host = z.object({
  uuid,
  name: z.string(),
  architecture: z.string(),
  cpus: count,
  memoryBytes: count,
  hypervisors: z.array(z.object({ name: Hypervisor, version: z.string() })).describe("Those that answer."),
});
export type Host = z.infer<typeof Host>;

export const HostStats = z.object({
  uuid,
  time,
  cpuSeconds: z
    .object({ user: z.number(), kernel: z.number(), idle: z.number(), iowait: z.number() })
    .describe("Summed over all CPUs, since the host booted."),
  memory: z.object({ totalBytes: count, freeBytes: count, buffersBytes: count, cachedBytes: count }),
});
export type HostStats = z.infer<typeof HostStats>;

export const HostDevice = z.object({
  name: z.string(),
  host,
  capabilities: z.array(z.string()).describe("Such as pci, usb_device, net or storage."),
  parent: z.string().optional(),
  driver: z.string().optional(),
  vendor: z.string().optional(),
  product: z.string().optional(),
});
export type HostDevice = z.infer<typeof HostDevice>;

export const Lock = z.object({
  resource: z.string().describe("A path or, with a lockspace, the key of a lease."),
  lockspace: z.string().optional(),
  mode: z.enum(["exclusive", "shared", "unlocked"]),
  host: z.string(),
  holder: z.object({
    name: z.string(),
    uuid: uuid.optional().describe("The domain's. A service's own task has none."),
    driver: z.string(),
    pid: count.optional(),
  }),
});
export type Lock = z.infer<typeof Lock>;
