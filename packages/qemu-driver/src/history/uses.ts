import { readdir } from "node:fs/promises";
import { dirname, join } from "node:path";
import { chainOf, type Disk, type DomainDefinition, type Image, localImage } from "@virtbus/conf";
import { inspectImage } from "@virtbus/host";
import { parsed } from "@virtbus/lifecycle";
import { keyOf, keysOf } from "../images/images.js";
import { type Snapshot, snapshotsOf } from "./moments.js";
import type { Scope } from "./scope.js";

/** One chain that a domain needs. */
export interface Use {
  dev: string;
  chain: Image[];
  keys: string[];
  /** With "internal", all that is needed of the top image is a snapshot inside it. With "external", it must stay as it is. */
  kind: "disk" | "internal" | "external";
  snapshot?: Snapshot;
}

async function chainFor({ qemu }: Scope, given: Disk, tolerant: boolean): Promise<Image[]> {
  const disk = structuredClone(given);
  return qemu.images.resolve(disk).catch((error: unknown) => {
    if (tolerant || disk.readonly) return chainOf(disk);
    throw error;
  });
}

/** The disks as they are now, and as they are defined for the next start. */
function presentDefinitions({ domain: { run, config } }: Scope): DomainDefinition[] {
  return [run?.guest.definition ?? [], config ? parsed(config) : []].flat();
}

/** The present chain of a disk that a snapshot left out, which a revert therefore does not change. */
export function successorOf(uses: Use[], { dev, keys }: Pick<Use, "dev" | "keys">): Use | undefined {
  return uses.find((use) => !use.snapshot && use.dev === dev && use.keys.some((key) => keys.includes(key)));
}

/** All that a domain and its snapshots need. Unless `tolerant`, it fails if a chain cannot be followed to its end. */
export async function usesOf(scope: Scope, tolerant = false): Promise<Use[]> {
  const uses: Use[] = [];
  const read = async (disk: Disk): Promise<Omit<Use, "kind">> => {
    const chain = await chainFor(scope, disk, tolerant);
    return { dev: disk.target.dev, chain, keys: await keysOf(chain) };
  };
  for (const disk of presentDefinitions(scope).flatMap(({ devices }) => devices.disks))
    uses.push({ ...(await read(disk)), kind: "disk" });
  for (const snapshot of snapshotsOf(scope.books.of(scope.domain)).all.filter(
    ({ entry }) => !entry.spoiled,
  )) {
    for (const disk of snapshot.definition.domain?.devices.disks ?? []) {
      const mode = snapshot.definition.disks.all.find(({ name }) => name === disk.target.dev)?.snapshot;
      const use = await read(disk);
      if (mode === "internal" || mode === "external") uses.push({ ...use, kind: mode, snapshot });
      else if (disk.readonly || !successorOf(uses, use)) uses.push({ ...use, kind: "disk", snapshot });
    }
  }
  return uses;
}

/** Whether this use would read other data if the image were written to. */
export function reliesOn({ kind, keys, snapshot }: Use, key: string): boolean {
  return snapshot !== undefined && keys.indexOf(key) >= (kind === "external" ? 0 : 1);
}

/** The images that lie directly on this one, by their keys. */
export function childrenOf(uses: Use[], key: string): Map<string, Image> {
  const children = new Map<string, Image>();
  for (const { chain, keys } of uses) {
    const depth = keys.indexOf(key) - 1;
    const [childKey, child] = [keys[depth], chain[depth]];
    if (childKey && child) children.set(childKey, child);
  }
  return children;
}

/** For each image that another domain or its snapshots need, that domain's name. */
export async function usedByOthers(scope: Scope): Promise<Map<string, string>> {
  const users = new Map<string, string>();
  for (const domain of scope.domains.registry.all().filter((other) => other !== scope.domain)) {
    for (const key of (await usesOf({ ...scope, domain }, true)).flatMap(({ keys }) => keys))
      users.set(key, domain.name);
  }
  return users;
}

async function backingOf(path: string): Promise<string | undefined> {
  return (await inspectImage(path, "qcow2").catch(() => undefined))?.backing?.path;
}

/**
 * For each qcow2 file in a pool or beside one of these images, the image that it is built on.
 * People clone guests so, and not every clone is a domain yet.
 */
export async function overlaysAround(
  { qemu, books, domain }: Scope,
  paths: string[],
): Promise<Map<string, string>> {
  const found = await qemu.images.overlaysInPools();
  for (const folder of new Set(
    paths.filter((path) => path.startsWith("/") && !path.startsWith("/dev/")).map(dirname),
  )) {
    for (const entry of await readdir(folder, { withFileTypes: true }).catch(() => [])) {
      const path = join(folder, entry.name);
      const backing = entry.isFile() && (await backingOf(path));
      if (backing) found.push({ path, backing });
    }
  }
  const bases = new Map<string, string>();
  for (const { path, backing } of found)
    bases.set(await keyOf(localImage(path, "qcow2")), await keyOf(localImage(backing, "qcow2")));
  for (const path of books.of(domain).retired) bases.delete(path);
  return bases;
}
