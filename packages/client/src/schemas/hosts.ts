import * as v from "valibot";
import { about, count, host, time, uuid } from "./common.js";
import { Hypervisor } from "./domains.js";

export const Host = v.object({
  uuid,
  name: v.string(),
  architecture: v.string(),
  cpus: count,
  memoryBytes: count,
  hypervisors: about(v.array(v.object({ name: Hypervisor, version: v.string() })), "Those that answer."),
});
export type Host = v.InferOutput<typeof Host>;

export const HostStats = v.object({
  uuid,
  time,
  cpuSeconds: about(
    v.object({ user: v.number(), kernel: v.number(), idle: v.number(), iowait: v.number() }),
    "Summed over all CPUs, since the host booted.",
  ),
  memory: v.object({ totalBytes: count, freeBytes: count, buffersBytes: count, cachedBytes: count }),
});
export type HostStats = v.InferOutput<typeof HostStats>;

export const HostDevice = v.object({
  name: v.string(),
  host,
  capabilities: about(v.array(v.string()), "Such as pci, usb_device, net or storage."),
  parent: v.optional(v.string()),
  driver: v.optional(v.string()),
  vendor: v.optional(v.string()),
  product: v.optional(v.string()),
});
export type HostDevice = v.InferOutput<typeof HostDevice>;

export const Lock = v.object({
  resource: about(v.string(), "A path or, with a lockspace, the key of a lease."),
  lockspace: v.optional(v.string()),
  mode: v.picklist(["exclusive", "shared", "unlocked"]),
  host: v.string(),
  holder: v.object({
    name: v.string(),
    uuid: about(v.optional(uuid), "The domain's. A service's own task has none."),
    driver: v.string(),
    pid: v.optional(count),
  }),
});
export type Lock = v.InferOutput<typeof Lock>;
