import * as z from "zod";
import { count, identity, JsonDefinition, startable, time, uuid } from "./common.js";

export const Hypervisor = z.enum(["qemu", "lxc"]);
export type Hypervisor = z.infer<typeof Hypervisor>;

// biome-ignore format: a plain list
export const DomainState = z.enum([
  "no-state", "running", "blocked", "paused", "shutdown", "shutoff", "crashed", "pm-suspended",
]);
export type DomainState = z.infer<typeof DomainState>;

// biome-ignore format: a plain list
export const DomainAction = z.enum([
  "start", "shutdown", "reboot", "reset", "destroy", "suspend", "resume", "save",
]);
export type DomainAction = z.infer<typeof DomainAction>;

const domain = z.object({ uuid, name: z.string() });

export const Domain = z
  .object({
    ...identity,
    hypervisor: Hypervisor,
    title: z.string().optional(),
    description: z.string().optional(),
    state: DomainState,
    reason: z.string().describe("Why it is in that state, such as booted, user or destroyed."),
    ...startable,
    saved: z.boolean().describe("Whether the next start resumes it from saved memory."),
    vcpus: count,
    memoryBytes: count,
    maxMemoryBytes: count,
    console: z.boolean().describe("Whether it has a serial console."),
    screen: z.enum(["vnc", "spice"]).optional().describe("The protocol of its screen, if it has one."),
    permissions: z.array(z.string()).describe("What the caller may do with it, such as domain:start."),
  })
  .describe("A virtual machine or a container.");
export type Domain = z.infer<typeof Domain>;

export const DomainChanges = z
  .strictObject({
    name: z.string().min(1),
    title: z.string().describe("An empty one removes it."),
    description: z.string().describe("An empty one removes it."),
    autostart: z.boolean(),
    vcpus: z.int().min(1).max(65_535),
    memoryBytes: z.int().min(1024),
  })
  .partial();
export type DomainChanges = z.infer<typeof DomainChanges>;

export const DomainStats = z
  .object({
    ...identity,
    hypervisor: Hypervisor,
    time,
    state: DomainState,
    vcpus: count,
    cpuSeconds: z.number(),
    memory: z.object({
      currentBytes: count.describe("What the guest has been given."),
      maxBytes: count,
      residentBytes: count.optional().describe("What it takes of the host's memory."),
      unusedBytes: count.optional().describe("What the guest says that it does not use."),
    }),
    disks: z.array(
      z.object({
        name: z.string(),
        readBytes: count,
        readRequests: count,
        writtenBytes: count,
        writeRequests: count,
        capacityBytes: count.optional(),
        allocationBytes: count.optional(),
      }),
    ),
    interfaces: z.array(
      z.object({
        name: z.string(),
        receivedBytes: count,
        receivedPackets: count,
        sentBytes: count,
        sentPackets: count,
      }),
    ),
  })
  .describe("Counters run from the domain's last start, so a rate is the difference of two readings.");
export type DomainStats = z.infer<typeof DomainStats>;

export const DomainAddress = z.object({
  interface: z.string(),
  mac: z.string().optional(),
  address: z.string(),
  prefix: count,
});
export type DomainAddress = z.infer<typeof DomainAddress>;

export const DomainDevice = z.object({
  id: z.string().describe("A disk's target, an interface's MAC address, or else one made from its kind."),
  kind: z.string().describe("The name of its element, such as disk or interface."),
  source: z.string().optional().describe("The file, volume, network or the like behind it."),
  definition: JsonDefinition,
});
export type DomainDevice = z.infer<typeof DomainDevice>;

export const Snapshot = z.object({
  name: z.string(),
  domain,
  description: z.string().optional(),
  created: time,
  state: z.string().describe("The domain's when it was taken, or disk-snapshot."),
  parent: z.string().optional(),
  current: z.boolean(),
  external: z.boolean().describe("Whether it is kept in files of its own."),
});
export type Snapshot = z.infer<typeof Snapshot>;

export const Job = z
  .object({
    id: z.string(),
    domain,
    operation: z.string().describe("Such as save, snapshot, backup, pull, copy or commit."),
    disk: z.string().optional(),
    doneBytes: count,
    totalBytes: count,
  })
  .describe("Long work on a domain that is going on now.");
export type Job = z.infer<typeof Job>;

export const LogSource = z.enum(["process", "serial", "audit"]);
export type LogSource = z.infer<typeof LogSource>;

export const Log = z.object({ name: z.string(), domain, sources: z.array(LogSource) });
export type Log = z.infer<typeof Log>;
