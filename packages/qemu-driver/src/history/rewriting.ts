import {
  chainOf,
  type DomainDefinition,
  domainXml,
  type Image,
  imageName,
  setChain,
  snapshotXml,
  withoutIndexes,
} from "@virtbus/conf";
import { userFiles } from "@virtbus/host";
import { parsed, SaveImage, storedForm } from "@virtbus/lifecycle";
import { leaveChainOpen } from "../images/backing-chain.js";
import { keyOf, keysOf } from "../images/images.js";
import type { Entry } from "./books.js";
import { locateIfPresent } from "./image-notes.js";
import { type Snapshot, snapshotsOf } from "./moments.js";
import type { Scope } from "./scope.js";
import { childrenOf, type Use, usesOf } from "./uses.js";

/** In a chain that has the image with the key `at`, `tail` takes the place of it and of all below it. */
export interface Splice {
  at: string;
  tail: Image[];
  /** Only in this disk. */
  dev?: string;
  /** Only where the image is, or is not, the one on top. */
  onTop?: boolean;
}

async function depthIn(scope: Scope, chain: Image[], key: string): Promise<number> {
  // A volume that cannot be found now is not the one that was just worked on.
  for (const image of chain) await locateIfPresent(scope, image);
  return (await keysOf(chain)).indexOf(key);
}

/** True if that changed anything. */
export async function splice(
  scope: Scope,
  definition: DomainDefinition,
  { at, tail, dev, onTop }: Splice,
): Promise<boolean> {
  let changed = false;
  for (const disk of definition.devices.disks.filter(({ target }) => (dev ?? target.dev) === target.dev)) {
    const chain = chainOf(disk);
    const depth = await depthIn(scope, chain, at).catch((error: unknown) => {
      // A medium on storage that does not answer must not hold up the work on the other disks.
      if (disk.device === "cdrom") return -1;
      throw error;
    });
    if (depth < 0 || (onTop ?? depth === 0) !== (depth === 0)) continue;
    setChain(disk, [...chain.slice(0, depth), ...withoutIndexes(tail)]);
    await leaveChainOpen(disk);
    changed = true;
  }
  return changed;
}

/** In what the domain would next start from: its definition, and its managed save. */
export async function spliceDefined(scope: Scope, change: Splice): Promise<void> {
  const { domains, domain } = scope;
  const config = domain.config && parsed(domain.config);
  if (config && (await splice(scope, config, change))) await domains.storeConfig(domain, storedForm(config));
  if (domain.managedSave) {
    await using image = await SaveImage.open(domains.managedSavePath(domain), "edit");
    const saved = domainXml.parseStored(image.saved.xml);
    if (await splice(scope, saved, change))
      await image.rewrite({ ...image.saved, xml: domainXml.format(saved) });
  }
}

/** The book's snapshots, with a change made to each one's disks. */
export async function splicedSnapshots(
  scope: Scope,
  changesFor: (snapshot: Snapshot) => Splice[],
): Promise<Entry[]> {
  const snapshots = snapshotsOf(scope.books.of(scope.domain));
  const entries: Entry[] = [];
  for (const snapshot of snapshots.all) {
    const definition = snapshots.copy(snapshot);
    let changed = false;
    for (const domain of [definition.domain ?? [], definition.inactiveDomain ?? []].flat()) {
      for (const change of changesFor(snapshot)) changed = (await splice(scope, domain, change)) || changed;
    }
    entries.push(changed ? { ...snapshot.entry, xml: snapshotXml.format(definition) } : snapshot.entry);
  }
  return entries;
}

/** Points the images that lie on `key` at a base that reads the same. QEMU sees to those that it has open. */
export async function rebaseChildren(scope: Scope, uses: Use[], key: string, base: Image): Promise<void> {
  const { run } = scope.domain;
  const open = await keysOf(run?.guest.definition.devices.disks.flatMap(chainOf) ?? []);
  for (const [childKey, child] of childrenOf(uses, key)) {
    if (open.includes(childKey) || !(await userFiles.exists(imageName(child)))) continue;
    await scope.offline.rebase(child, base);
  }
}

/**
 * Follows up a commit of `emptied` into the first image of `tail`, in everything but the domain's
 * own disks. The emptied files stay; unless `owned`, they are the user's from now on.
 */
export async function recordCommit(
  scope: Scope,
  emptied: Image[],
  tail: Image[],
  owned: boolean,
): Promise<void> {
  const { books, domain } = scope;
  const [keys, [base]] = [await keysOf(emptied), tail];
  const [at] = keys;
  if (!at || !base) return;
  await rebaseChildren(scope, await usesOf(scope), at, base);
  const { overlays, retired } = books.of(domain);
  const baseKey = await keyOf(base);
  // The base takes over the data, and so is only spent if that data was.
  const isSpent = overlays.some(({ path, spent }) => path === at && spent);
  const stillRetired: string[] = [];
  for (const path of new Set([...retired, ...keys])) {
    // A file that cannot be looked at may well be there.
    if (await userFiles.exists(path).catch(() => true)) stillRetired.push(path);
  }
  await books.update(domain, {
    snapshots: await splicedSnapshots(scope, () => [{ at, tail }]),
    overlays: [
      ...overlays
        .filter(({ path }) => !keys.includes(path))
        .map((one) => (one.base === at ? { ...one, base: baseKey } : one))
        .map((one) => (one.path === baseKey && !isSpent ? { ...one, spent: undefined } : one)),
      ...(owned ? keys.map((path) => ({ path })) : []),
    ],
    retired: stillRetired,
  });
}

/** Notes of the snapshots with these uses that they can no longer be reverted to. */
export async function spoil({ books, domain }: Scope, uses: Use[], spoiled: string): Promise<void> {
  const entries = uses.map(({ snapshot }) => snapshot?.entry);
  if (entries.length === 0) return;
  const snapshots = books
    .of(domain)
    .snapshots.map((entry) => (entries.includes(entry) ? { ...entry, spoiled } : entry));
  await books.update(domain, { snapshots });
}
