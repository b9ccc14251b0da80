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
