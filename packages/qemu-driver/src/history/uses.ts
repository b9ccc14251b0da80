import { dirname, join } from "node:path";
import { chainOf, type Disk, type DomainDefinition, type Image, imageName, localImage } from "@virtbus/conf";
import { inspectImage, isUnresponsive, unlessUnresponsive, userFiles } from "@virtbus/host";
import { parsed, type SnapshotFiles } from "@virtbus/lifecycle";
import type { Overlay } from "@virtbus/protocol";
import { keyOf, keysOf } from "../images/images.js";
import { type Snapshot, snapshotsOf } from "./moments.js";
import type { Scope, Site } from "./scope.js";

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

/** An image on a mount that hangs goes by its name, where it is not one that is about to be changed. */
function keyOrName(image: Image): Promise<string> {
  return keyOf(image).catch((error: unknown) =>
    isUnresponsive(error) ? imageName(image) : Promise.reject(error),
  );
}

function revertibleSnapshots(books: Site["books"], domain: { uuid: string }): Snapshot[] {
  return snapshotsOf(books.of(domain)).all.filter(({ entry }) => !entry.spoiled);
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
    const keys = await (tolerant || disk.readonly ? Promise.all(chain.map(keyOrName)) : keysOf(chain));
    return { dev: disk.target.dev, chain, keys };
  };
  for (const disk of presentDefinitions(scope).flatMap(({ devices }) => devices.disks))
    uses.push({ ...(await read(disk)), kind: "disk" });
  for (const snapshot of revertibleSnapshots(scope.books, scope.domain)) {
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

/** What each snapshot that can still be reverted to would open. */
export function snapshotFilesOf({ books }: Site, domain: { uuid: string }): SnapshotFiles[] {
  return revertibleSnapshots(books, domain).map(({ name, definition }) => ({
    name,
    definition: definition.domain,
    memoryFile: definition.memory.file,
  }));
}

/** For each image that another domain or its snapshots need, that domain's name. */
export async function usedByOthers({ domains, domain }: Scope): Promise<Map<string, string>> {
  const uses = await domains.fileUses.list(domains.registry.all().filter((other) => other !== domain));
  return new Map(uses.map(({ path, dom }) => [path, dom.name]));
}

async function overlaysIn(folder: string): Promise<Overlay[]> {
  const overlays: Overlay[] = [];
  for (const { name, type } of (await userFiles.entries(folder).catch(unlessUnresponsive)) ?? []) {
    const path = join(folder, name);
    const image = type === "file" ? await inspectImage(path, "qcow2").catch(unlessUnresponsive) : undefined;
    if (image?.backing) overlays.push({ path, backing: image.backing.path });
  }
  return overlays;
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
  const folders = paths.filter((path) => path.startsWith("/") && !path.startsWith("/dev/")).map(dirname);
  for (const folder of new Set(folders)) found.push(...(await overlaysIn(folder)));
  const pairs = found.map(({ path, backing }) =>
    Promise.all([keyOrName(localImage(path, "qcow2")), keyOrName(localImage(backing, "qcow2"))]),
  );
  const bases = new Map(await Promise.all(pairs));
  for (const path of books.of(domain).retired) bases.delete(path);
  return bases;
}
