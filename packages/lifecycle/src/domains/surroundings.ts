import { join } from "node:path";
import { AuditTrail, type ServiceContext } from "@virtbus/bus";
import { inspectImage, RecordStore, userFiles } from "@virtbus/host";
import { oncePerBoot } from "../autostart.js";
import { type HookSettings, Hooks } from "../hooks.js";
import type { Hypervisor } from "./hypervisor.js";
import { DomainLocks } from "./locks.js";
import { type ManagedSaves, managedSavesIn } from "./managed-saves.js";
import { DomainPlugs } from "./plugs.js";
import { ConfigRecord, StatusRecord } from "./records.js";

/** A class's methods, without the private parts that would keep anything else from standing in for it. */
type Like<T> = { [Key in keyof T]: T[Key] };

export type Store<T extends object> = Pick<RecordStore<T>, "load" | "write" | "remove">;

/** In bytes. */
export interface ImageSizes {
  allocation: number;
  capacity: number;
  physical: number;
}

/** What the lifecycle uses of the host and its other services. A simulated hypervisor brings its own. */
export interface Surroundings {
  configs: Store<ConfigRecord>;
  statuses: Store<StatusRecord>;
  managedSaves: ManagedSaves;
  plugs: Like<DomainPlugs>;
  locks: Like<DomainLocks>;
  hooks: Like<Hooks>;
  audit: Like<AuditTrail>;
  oncePerBoot(task: () => Promise<void>): Promise<void>;
  /** Of a stopped domain's disk, which need not exist. */
  imageSizes(path: string, format: string): Promise<ImageSizes | undefined>;
}

/** By format and path, with the state of the file that each was read from. */
const capacities = new Map<string, { stamp: string; bytes: number }>();
const MAX_CAPACITIES = 50_000;

async function imageSizes(path: string, format: string): Promise<ImageSizes | undefined> {
  const stats = await userFiles.stat(path).catch(() => undefined);
  if (!stats) return undefined;
  const { size, blocks, ino, ctimeMs } = stats;
  const [key, stamp] = [`${format} ${path}`, `${ino} ${size} ${ctimeMs}`];
  let known = capacities.get(key);
  if (known?.stamp !== stamp || !stats.isFile()) {
    const image = await inspectImage(path, format).catch(() => null);
    if (image === null) return undefined;
    known = { stamp, bytes: image?.capacity ?? size };
    if (capacities.size >= MAX_CAPACITIES) capacities.clear();
    // A file's times are coarse, so one that has just changed may change again unseen.
    if (Date.now() - ctimeMs > 1000) capacities.set(key, known);
  }
  return { allocation: blocks * 512, capacity: known.bytes, physical: size };
}

/** `directory` is the hypervisor's folder of lasting state. */
export function hostSurroundings(
  { name, runsContainers }: Pick<Hypervisor, "name" | "runsContainers">,
  directory: string,
  { bus, layout, log }: ServiceContext,
  settings: HookSettings,
): Surroundings {
  return {
    configs: new RecordStore(join(directory, "definitions"), ConfigRecord),
    // Not under `run`: after a power cut, these say whose files are still to be given back.
    statuses: new RecordStore(join(directory, "status"), StatusRecord),
    managedSaves: managedSavesIn(directory),
    plugs: new DomainPlugs(bus, runsContainers),
    locks: new DomainLocks(bus, name, log),
    hooks: new Hooks(name, { layout, log }, settings),
    audit: new AuditTrail(bus, log),
    oncePerBoot: (task) => oncePerBoot(join(layout.run, name), task),
    imageSizes,
  };
}
