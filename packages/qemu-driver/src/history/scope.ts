import { setTimeout as sleep } from "node:timers/promises";
import type { ServiceContext } from "@virtbus/bus";
import { type Disk, type DomainDefinition, type Image, imageName, sourcePath } from "@virtbus/conf";
import type { Domain, Domains, Run } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import type { QemuGuest } from "../guest/guest.js";
import type { Qemu } from "../hypervisor.js";
import type { OfflineImages } from "../images/offline.js";
import type { Books } from "./books.js";

/** What work on disks needs of the driver. */
export interface Site {
  domains: Domains<QemuGuest>;
  qemu: Qemu;
  offline: OfflineImages;
  books: Books;
  /** Deletes what a commit has emptied and nothing needs. */
  removeEmptied(scope: Scope): Promise<void>;
  /** Comes back to what the domain's book lists as unfinished. */
  retryLater(domain: Domain<QemuGuest>): void;
  context: Pick<ServiceContext, "bus" | "layout">;
}

/** That work for one domain, within a job of its queue. */
export interface Scope extends Site {
  domain: Domain<QemuGuest>;
}

export interface Live extends Scope {
  run: Run<QemuGuest>;
}

export function liveOf(scope: Scope): Live | undefined {
  const { run } = scope.domain;
  return run && !run.cleanup ? { ...scope, run } : undefined;
}

const EXIT_PATIENCE_MS = 5000;
const EXIT_POLL_MS = 10;

/** After a failure: a guest whose monitor has closed is about to be gone, and its disks free. */
export async function awaitDyingGuest({ domain: { run } }: Scope): Promise<void> {
  const deadline = Date.now() + EXIT_PATIENCE_MS;
  while (run?.guest.monitor.isClosed && !run.cleanup && Date.now() < deadline) await sleep(EXIT_POLL_MS);
  await run?.cleanup;
}

export function requireLive(scope: Scope): Live {
  return { ...scope, run: scope.domain.requireRun() };
}

/** By its target or its path. */
export function findDisk({ devices }: DomainDefinition, name: string): Disk | undefined {
  return (
    devices.disks.find((disk) => disk.target.dev === name) ??
    devices.disks.find((disk) => sourcePath(disk) === name)
  );
}

export function requireDisk(definition: DomainDefinition, name: string): Disk {
  const disk = findDisk(definition, name);
  if (!disk) throw virtError("INVALID_ARG", `disk '${name}' was not found in the domain`);
  return disk;
}

export function requireTop([top]: Image[], { target }: Disk): Image {
  if (!top) throw virtError("INVALID_ARG", `disk '${target.dev}' does not currently have a source assigned`);
  return top;
}

/** "vda[3]" is the disk vda, and its image with the index 3. */
export function splitIndexed(name: string): [disk: string, index: number | undefined] {
  const [, disk = name, index] = name.match(/^(\w+)\[(\d+)\]$/) ?? [];
  return [disk, index === undefined ? undefined : Number(index)];
}

/** The depth in a disk's chain of the image with this path, or this index. */
export function depthOf(chain: Image[], keys: string[], disk: Disk, name: string, key: string): number {
  const [dev, index] = splitIndexed(name);
  if (index !== undefined && dev !== disk.target.dev)
    throw virtError("INVALID_ARG", `requested target '${dev}' does not match target '${disk.target.dev}'`);
  const depth = chain.findIndex((image, at) =>
    index === undefined ? imageName(image) === name || keys[at] === key : image.index === index,
  );
  if (depth < 0)
    throw virtError("INVALID_ARG", `could not find image '${name}' in chain for '${disk.target.dev}'`);
  return depth;
}

/** Pairs what a request says of some disks with the domain's, each of which it may name once. */
export function byDisk<T extends { name: string }>(definition: DomainDefinition, given: T[]): Map<Disk, T> {
  const pairs = new Map<Disk, T>();
  for (const one of given) {
    const disk = findDisk(definition, one.name);
    if (!disk) throw virtError("CONFIG_UNSUPPORTED", `no disk named '${one.name}'`);
    if (pairs.has(disk)) throw virtError("CONFIG_UNSUPPORTED", `disk '${one.name}' specified twice`);
    pairs.set(disk, one);
  }
  return pairs;
}
