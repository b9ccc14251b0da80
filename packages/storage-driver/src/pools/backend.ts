import type { PoolDefinition, PoolSource, VolumeDefinition } from "@virtbus/conf";
import type { Rollback, run } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";

export interface Span {
  start: number;
  end: number;
}

/** What the host says of an active pool. */
export interface Survey {
  capacity: number;
  allocation: number;
  available: number;
  permissions?: PoolDefinition["target"]["permissions"];
  freeExtents?: Span[];
}

export interface Volume {
  pool: PoolDefinition;
  name: string;
  key: string;
  path: string;
  type: "file" | "dir" | "block";
  /** What the pool knows of a block volume. A partition's `format` is its type. */
  block?: { bytes: number; source: VolumeDefinition["source"]; format?: string; origin?: string };
}

/** A volume that nobody can see yet. */
export interface Draft {
  /** Where its content goes. A partition that only holds others has no such place. */
  path: string | undefined;
  /** Gives it its name, and never in the place of another. */
  publish(): Promise<void>;
}

export interface DraftOrder {
  volume: VolumeDefinition;
  /** The size that a block volume must have. */
  bytes: number;
  /** The name that hides it. */
  unfinished: string;
  /** Takes the steps that remove it again. */
  undo: Rollback;
}

/** How one type of pool keeps its volumes. What is in them is the same for all, and not its business. */
export interface VolumeStore {
  type: "file" | "block";
  /** For the capabilities. The first is the default. */
  formats: string[];
  list(pool: PoolDefinition): Promise<Volume[]>;
  find(pool: PoolDefinition, name: string): Promise<Volume | undefined>;
  /** The path that a new volume will have. */
  pathFor(pool: PoolDefinition, name: string): string;
  draft(pool: PoolDefinition, order: DraftOrder): Promise<Draft>;
  /** Removes the drafts that `abandoned` picks by their names. */
  sweep?(pool: PoolDefinition, abandoned: (name: string) => boolean): Promise<void>;
  /** `wipe` runs once nothing is known to stand in the way of the removal. */
  remove(volume: Volume, wipe: () => Promise<void>): Promise<void>;
  /** For block volumes that can change their size. */
  resize?(volume: Volume, bytes: number): Promise<void>;
}

/** Whether a build may destroy what is on a device. Without a word from the user, each type has its own way. */
export type Overwrite = "always" | "never" | undefined;

/** One type of pool. */
export interface PoolBackend {
  /** Refuses a definition that lacks what this type needs. */
  check(pool: PoolDefinition): void;
  /** What it takes for itself, so that no other pool can have the same. */
  claims(pool: PoolDefinition): string[];
  build(pool: PoolDefinition, overwrite: Overwrite): Promise<void>;
  start(pool: PoolDefinition): Promise<void>;
  /** Also after a start that failed. */
  stop(pool: PoolDefinition): Promise<void>;
  delete(pool: PoolDefinition): Promise<void>;
  survey(pool: PoolDefinition): Promise<Survey>;
  findSources?(hint: PoolSource | undefined): Promise<PoolSource[]>;
  volumes: VolumeStore;
}

/** Runs a program, and returns its output. */
export type Run = typeof run;

/** For the commands whose work grows with a device. */
export const SLOW = { timeoutMs: 3_500_000 };

export function targetOf({ target }: PoolDefinition): string {
  if (!target.path) throw virtError("XML_ERROR", "missing storage pool target path");
  return target.path;
}

/** They are absolute, so no program takes one for an option. */
export function devicesOf({ source }: PoolDefinition): string[] {
  return source.devices.map(({ path }) => {
    if (!path.startsWith("/"))
      throw virtError("XML_ERROR", `the source device '${path}' must be an absolute path`);
    return path;
  });
}

export function deviceOf(pool: PoolDefinition): string {
  const [device, ...others] = devicesOf(pool);
  if (!device) throw virtError("XML_ERROR", "missing storage pool source device name");
  if (others.length > 0) throw virtError("XML_ERROR", "expected exactly 1 device for the storage pool");
  return device;
}

export function volumeExists(name: string): Error {
  return virtError("STORAGE_VOL_EXIST", `'${name}' exists already`);
}
