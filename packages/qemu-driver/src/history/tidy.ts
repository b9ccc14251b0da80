import { chainOf, type Image, imageName } from "@virtbus/conf";
import { ifMissing, userFiles } from "@virtbus/host";
import { parsed } from "@virtbus/lifecycle";
import { messageOf } from "@virtbus/protocol";
import { awaitJob } from "../block/jobs.js";
import { isDisplaced } from "../block/open-images.js";
import { startCommit } from "../block/starting.js";
import { keyOf, keysOf } from "../images/images.js";
import { readQcow2Layout } from "../images/qcow2-layout.js";
import type { Book } from "./books.js";
import { chainFromXml, chainToXml, fileStamp, internalSnapshotsOf } from "./image-notes.js";
import { removeFileDurably } from "./leftovers.js";
import { bitmapsOf } from "./moments.js";
import { recordCommit, spliceDefined } from "./rewriting.js";
import { liveOf, type Scope } from "./scope.js";
import { type Outsiders, type TidyStep, tidySteps } from "./tidy-plan.js";
import { overlaysAround, type Use, usedByOthers, usesOf } from "./uses.js";

async function remove(scope: Scope, key: string): Promise<void> {
  const { books, domain } = scope;
  const { overlays, retired } = books.of(domain);
  // Internal snapshots that we have no record of are somebody's all the same.
  if (!retired.includes(key) && (await readQcow2Layout(key))?.snapshots.length) return;
  await removeFileDurably(key);
  await books.update(domain, {
    overlays: overlays.filter(({ path }) => path !== key),
    retired: retired.filter((path) => path !== key),
  });
}

/** Whether the domain is defined to write to this image. */
async function isDefinedTop({ domain, qemu }: Scope, dev: string, key: string): Promise<boolean> {
  const disk = domain.config && parsed(domain.config).devices.disks.find(({ target }) => target.dev === dev);
  if (!disk) return false;
  await qemu.images.locate(disk);
  return (await keysOf(chainOf(disk).slice(0, 1))).includes(key);
}

async function commitOffline(scope: Scope, chain: Image[], dev: string): Promise<void> {
  const { books, domain, offline } = scope;
  const [top, base] = chain;
  if (!top || !base) return;
  const key = await keyOf(top);
  await offline.commit(chain);
  if (await isDefinedTop(scope, dev, key))
    await offline.carryBitmaps(top, base, bitmapsOf(books.of(domain), dev));
  await books.update(domain, { merged: { chain: chainToXml(chain), dev, stamp: await fileStamp(key) } });
}

/** Takes an overlay that qemu-img has committed out of every record. Safe to repeat. */
export async function concludeMerge(scope: Scope): Promise<void> {
  const { books, domain } = scope;
  const { merged } = books.of(domain);
  if (!merged) return;
  const [top, ...tail] = await chainFromXml(scope, merged.chain);
  if (top) {
    const key = await keyOf(top);
    const stamp = await fileStamp(key);
    // Someone may have written to the overlay while virtbus was away.
    if (stamp !== undefined && stamp !== merged.stamp && (await isDefinedTop(scope, merged.dev, key)))
      await commitOffline(scope, [top, ...tail], merged.dev);
    await recordCommit(scope, [top], tail, true);
    await spliceDefined(scope, { at: key, tail });
  }
  await books.update(domain, { merged: undefined });
}

/** Leaves an overlay to the user for good. Once the guest has stopped, nothing would show that a file is the wrong one. */
async function disown({ books, domain, domains }: Scope, key: string, displaced: Image): Promise<void> {
  await books.update(domain, { overlays: books.of(domain).overlays.filter(({ path }) => path !== key) });
  domains.log.warn(
    `'${key}' is not merged, since '${imageName(displaced)}' is no longer the file that '${domain.name}' has open`,
  );
}

async function merge(scope: Scope, uses: Use[], key: string, into: string): Promise<void> {
  const use = uses.find(({ keys }) => keys.includes(key));
  const chain = use?.chain.slice(use.keys.indexOf(key)) ?? [];
  const [top, base] = chain;
  if (!use || !top || !base || (await internalSnapshotsOf(scope, top)).length > 0) return;
  // Through a hard link, the base may be anyone's.
  if (into.startsWith("/") && ((await userFiles.stat(into).catch(ifMissing))?.nlink ?? 0) > 1) return;
  const live = liveOf(scope);
  for (const disk of live?.run.guest.definition.devices.disks ?? []) {
    const depth = (await keysOf(chainOf(disk))).indexOf(key);
    if (!live || depth < 0) continue;
    for (const image of chainOf(disk).slice(depth, depth + 2))
      if (await isDisplaced(live, image)) return disown(scope, key, image);
    await awaitJob(live, await startCommit(live, disk, depth, depth + 1, { own: true }));
    return;
  }
  await commitOffline(scope, chain, use.dev);
  await concludeMerge(scope);
}

/** The book's overlays. One whose data is in its base, or whose file is gone, has nothing to lose and counts as spent. */
function currentOverlays({ books, domain }: Scope): Promise<Book["overlays"]> {
  const { overlays, retired } = books.of(domain);
  // A file that cannot be looked at may well be there.
  const isGone = async (path: string): Promise<boolean> =>
    path.startsWith("/") && !(await userFiles.exists(path).catch(() => true));
  return Promise.all(
    overlays.map(async (overlay) =>
      retired.includes(overlay.path) || (await isGone(overlay.path)) ? { ...overlay, spent: true } : overlay,
    ),
  );
}

/**
 * Removes and merges the overlays that no snapshot keeps apart any more. Every step leaves all
 * chains reading as before, so it can stop anywhere, and the next one goes on from there.
 */
export async function tidy(scope: Scope, wanted: (step: TidyStep) => boolean = () => true): Promise<void> {
  const tried = new Set<string>();
  let others: Outsiders["domains"] | undefined;
  while (true) {
    const overlays = await currentOverlays(scope);
    if (overlays.length === 0) return;
    // Without a definition, nothing says which overlays hold a transient domain's data.
    if (!scope.domain.exists) return;
    const uses = await usesOf(scope);
    const next = (outsiders: Outsiders): TidyStep | undefined =>
      tidySteps(overlays, uses, outsiders).find((step) => wanted(step) && !tried.has(JSON.stringify(step)));
    if (!next({ domains: new Set(), bases: new Map() })) return;
    others ??= await usedByOthers(scope);
    const around = overlays.flatMap(({ path, base = path }) => [path, base]);
    const step = next({ domains: others, bases: await overlaysAround(scope, around) });
    if (!step) return;
    tried.add(JSON.stringify(step));
    await (step.kind === "remove" ? remove(scope, step.key) : merge(scope, uses, step.key, step.into));
  }
}

/** Tidies up after a delete or revert that already stands. A failure is therefore not the call's, and is retried. */
export async function finishTidying(scope: Scope): Promise<void> {
  const { books, domain, domains } = scope;
  if (!books.of(domain).untidy) return;
  try {
    const live = liveOf(scope);
    const resumedMerges = live?.run.guest.notes.jobs.filter(({ own }) => own) ?? [];
    for (const job of resumedMerges) if (live) await awaitJob(live, job);
    if (live) domains.history?.requireIdle(live.run);
    await tidy(scope);
    await books.update(domain, { untidy: undefined });
  } catch (error) {
    domains.log.warn(`the overlays of '${domain.name}' are not merged or removed yet: ${messageOf(error)}`);
    scope.retryLater(domain);
  }
}
