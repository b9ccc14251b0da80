import * as v from "valibot";
import { about, count, identity, JsonDefinition, startable, time, uuid } from "./common.js";

export const Hypervisor = v.picklist(["qemu", "lxc"]);
export type Hypervisor = v.InferOutput<typeof Hypervisor>;

// biome-ignore format: a plain list
export const DomainState = v.picklist([
  "no-state", "running", "blocked", "paused", "shutdown", "shutoff", "crashed", "pm-suspended",
]);
export type DomainState = v.InferOutput<typeof DomainState>;

// biome-ignore format: a plain list
export const DomainAction = v.picklist([
  "start", "shutdown", "reboot", "reset", "destroy", "suspend", "resume", "save",
]);
export type DomainAction = v.InferOutput<typeof DomainAction>;

const domain = v.object({ uuid, name: v.string() });

export const Domain = about(
  v.object({
    ...identity,
    hypervisor: Hypervisor,
    title: v.optional(v.string()),
    description: v.optional(v.string()),
    state: DomainState,
    reason: about(v.string(), "Why it is in that state, such as booted, user or destroyed."),
    ...startable,
    saved: about(v.boolean(), "Whether the next start resumes it from saved memory."),
    vcpus: count,
    memoryBytes: count,
    maxMemoryBytes: count,
    console: about(v.boolean(), "Whether it has a serial console."),
    screen: about(v.optional(v.picklist(["vnc", "spice"])), "The protocol of its screen, if it has one."),
    permissions: about(v.array(v.string()), "What the caller may do with it, such as domain:start."),
  }),
  "A virtual machine or a container.",
);
export type Domain = v.InferOutput<typeof Domain>;

export const DomainChanges = v.partial(
  v.strictObject({
    name: v.pipe(v.string(), v.nonEmpty()),
    title: about(v.string(), "An empty one removes it."),
    description: about(v.string(), "An empty one removes it."),
    autostart: v.boolean(),
    vcpus: v.pipe(count, v.minValue(1), v.maxValue(65_535)),
    memoryBytes: v.pipe(count, v.minValue(1024)),
  }),
);
export type DomainChanges = v.InferOutput<typeof DomainChanges>;

export const DomainStats = about(
  v.object({
    ...identity,
    hypervisor: Hypervisor,
    time,
    state: DomainState,
    vcpus: count,
    cpuSeconds: v.number(),
    memory: v.object({
      currentBytes: about(count, "What the guest has been given."),
      maxBytes: count,
      residentBytes: about(v.optional(count), "What it takes of the host's memory."),
      unusedBytes: about(v.optional(count), "What the guest says that it does not use."),
    }),
    disks: v.array(
      v.object({
        name: v.string(),
        readBytes: count,
        readRequests: count,
        writtenBytes: count,
        writeRequests: count,
        capacityBytes: v.optional(count),
        allocationBytes: v.optional(count),
      }),
    ),
    interfaces: v.array(
      v.object({
        name: v.string(),
        receivedBytes: count,
        receivedPackets: count,
        sentBytes: count,
        sentPackets: count,
      }),
    ),
  }),
  "Counters run from the domain's last start, so a rate is the difference of two readings.",
);
export type DomainStats = v.InferOutput<typeof DomainStats>;

export const DomainAddress = v.object({
  interface: v.string(),
  mac: v.optional(v.string()),
  address: v.string(),
  prefix: count,
});
export type DomainAddress = v.InferOutput<typeof DomainAddress>;

export const DomainDevice = v.object({
  id: about(v.string(), "A disk's target, an interface's MAC address, or else its kind and a key."),
  kind: about(v.string(), "The name of its element, such as disk or interface."),
  source: about(v.optional(v.string()), "The file, volume, network or the like behind it."),
  definition: JsonDefinition,
});
export type DomainDevice = v.InferOutput<typeof DomainDevice>;

export const Snapshot = v.object({
  name: v.string(),
  domain,
  description: v.optional(v.string()),
  created: time,
  state: about(v.string(), "The domain's when it was taken, or disk-snapshot."),
  parent: v.optional(v.string()),
  current: v.boolean(),
  external: about(v.boolean(), "Whether it is kept in files of its own."),
});
export type Snapshot = v.InferOutput<typeof Snapshot>;

export const Job = about(
  v.object({
    id: v.string(),
    domain,
    operation: about(v.string(), "Such as save, snapshot, backup, pull, copy or commit."),
    disk: v.optional(v.string()),
    doneBytes: count,
    totalBytes: count,
  }),
  "Long work on a domain that is going on now.",
);
export type Job = v.InferOutput<typeof Job>;

export const LogSource = v.picklist(["process", "serial", "audit"]);
export type LogSource = v.InferOutput<typeof LogSource>;

export const Log = v.object({ name: v.string(), domain, sources: v.array(LogSource) });
export type Log = v.InferOutput<typeof Log>;
