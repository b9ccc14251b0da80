import { dirname, join } from "node:path";
import { chainOf, localImage, type SnapshotDefinition, setChain, snapshotXml } from "@virtbus/conf";
import { PARTIAL } from "@virtbus/host";
import { ENDINGS, endRun, resume } from "@virtbus/lifecycle";
import { messageOf, RunningReason } from "@virtbus/protocol";
import { thaw } from "../agent/freezing.js";
import { closeSpares } from "../block/graph.js";
import { writesTo } from "../block/qemu-jobs.js";
import { chainFromNote } from "../guest/notes.js";
import { activateDisks } from "../history/activation.js";
import type { Book, Creation, Leftover } from "../history/books.js";
import { chainToXml, locateIfPresent } from "../history/image-notes.js";
import { removeFileDurably, removeLeftovers } from "../history/leftovers.js";
import { snapshotsOf } from "../history/moments.js";
import { spliceDefined } from "../history/rewriting.js";
import { type Live, liveOf, requireTop, type Scope } from "../history/scope.js";
import { keyOf, keysOf } from "../images/images.js";
import { finishInternalJob } from "./internal.js";
import { disksKept, isExternal, overlayOf } from "./layout.js";

/** Puts into the live definition the overlays that QEMU has switched to. False if a disk is without its own. */
async function adoptOverlays({ run }: Live, snapshot: SnapshotDefinition): Promise<boolean> {
  const { guest } = run;
  const spares = guest.notes.spares.flatMap((xml) => chainFromNote(guest.notes, xml));
  let all = true;
  for (const { disk, entry } of disksKept(snapshot, "external", guest.definition)) {
    for (const spare of spares) {
      if (spare.index !== disk.source?.index && (await writesTo(guest, disk, spare)))
        setChain(disk, [spare, ...chainOf(disk)]);
    }
    all &&= (await keyOf(requireTop(chainOf(disk), disk))) === (await keyOf(overlayOf(entry)));
  }
  run.refresh();
  return all;
}

/** The overlays of a snapshot, each with the key of the image that it froze. */
export async function overlaysOf(
  scope: Scope,
  snapshot: SnapshotDefinition,
): Promise<{ path: string; base: string }[]> {
  const pairs = [];
  for (const { disk, entry } of disksKept(snapshot, "external", snapshot.domain)) {
    const overlay = overlayOf(entry);
    for (const image of [disk, overlay]) await locateIfPresent(scope, image);
    pairs.push({ path: await keyOf(overlay), base: await keyOf(requireTop(chainOf(disk), disk)) });
  }
  return pairs;
}

/** Puts the overlays into the domain's definition, and returns what its book is to say. */
async function keep(scope: Scope, snapshot: SnapshotDefinition, creation: Creation): Promise<Partial<Book>> {
  for (const { disk, entry } of disksKept(snapshot, "external", snapshot.domain)) {
    const chain = await scope.qemu.images.resolve(disk);
    const at = await keyOf(requireTop(chain, disk));
    await spliceDefined(scope, { at, tail: [overlayOf(entry), ...chain], dev: entry.name, onTop: true });
  }
  const book = scope.books.of(scope.domain);
  const made = await overlaysOf(scope, snapshot);
  const isOld = (path: string): boolean => made.every((one) => one.path !== path);
  const overlays = book.overlays.filter(({ path }) => isOld(path));
  const retired = book.retired.filter(isOld);
  if (creation.failed) {
    // The guest may have written to the overlays, so the way back is to merge them.
    const created = await keysOf(creation.created.map((path) => localImage(path, "qcow2")));
    const ours = made.filter(({ path }) => created.includes(path));
    return { overlays: [...overlays, ...ours], retired, untidy: true };
  }
  if (!creation.keepsMetadata) return { overlays, retired };
  const snapshots = snapshotsOf(book).with(snapshot);
  return { overlays: [...overlays, ...made], retired, snapshots, current: snapshot.name };
}

/** Removes files, and returns those that must wait. A mount that hangs must not keep the guest from starting. */
async function removeFiles(paths: string[]): Promise<Leftover[]> {
  const waiting: Leftover[] = [];
  for (const path of paths)
    await removeFileDurably(path).catch(() => waiting.push({ kind: "file", path, since: Date.now() }));
  return waiting;
}

/** Takes away what the attempt made and nothing needs, and returns what is still to be removed. */
async function discard(
  scope: Scope,
  snapshot: SnapshotDefinition,
  { created, switching, failed }: Creation,
  stands: boolean,
): Promise<Leftover[]> {
  const { name = "", memory } = snapshot;
  const partial = memory.file ? [partialMemoryFile(scope, memory.file)] : [];
  if (stands) return removeFiles([...partial, ...created.filter((path) => failed && path === memory.file)]);
  const tagged = switching ? disksKept(snapshot, "internal", snapshot.domain) : [];
  return [
    ...(await removeFiles([...partial, ...created])),
    ...tagged.map(({ disk }): Leftover => {
      return { kind: "snapshot", image: chainToXml([requireTop(chainOf(disk), disk)]), name };
    }),
  ];
}

/** Where the memory is written until it is whole. */
export function partialMemoryFile({ domain }: Scope, path: string): string {
  return join(dirname(path), `.${domain.uuid}${PARTIAL}`);
}

/** Leaves the guest as the snapshot found it. */
async function giveBack(live: Live, creation: Creation): Promise<void> {
  const { domains, domain, run } = live;
  await (creation.resume ? resume(run, RunningReason.UNPAUSED) : activateDisks(live));
  if (!creation.thaw) return;
  await thaw(run).catch((error: unknown) =>
    domains.log.error(`'${domain.name}' may still be frozen: ${messageOf(error)}`),
  );
}

/**
 * Ends the making of a snapshot, however far it got. If the guest has died, overlays that it may
 * have switched to are kept: an unused one changes nothing.
 */
export async function concludeCreation(scope: Scope, finished = false, halts = false): Promise<void> {
  const { books, domain, domains } = scope;
  const { creation } = books.of(domain);
  if (!creation) return;
  const [snapshot, live] = [snapshotXml.parseStored(creation.xml), liveOf(scope)];
  if (live && snapshot.memory.snapshot === "external") await live.run.guest.abandonSave();
  if (live) await finishInternalJob(live.run.guest);
  const switched =
    creation.switching && isExternal(snapshot) && (!live || (await adoptOverlays(live, snapshot)));
  const stands = finished || switched;
  const halting = stands && halts ? live?.run.identity.token : undefined;
  let changes: Partial<Book> = {};
  const leftovers = [...(books.of(domain).leftovers ?? [])];
  try {
    if (live) await closeSpares(live);
    if (stands) changes = await keep(scope, snapshot, creation);
    leftovers.push(...(await discard(scope, snapshot, creation, stands)));
  } finally {
    if (live && !halting) await giveBack(live, creation);
  }
  await books.update(domain, { ...changes, leftovers, halting, creation: undefined });
  await removeLeftovers(scope);
  domains.announce(domain);
}

/** Stops the guest whose snapshot with --halt has been made. */
export async function concludeHalt(scope: Scope): Promise<void> {
  const { books, domain, domains } = scope;
  const { halting } = books.of(domain);
  if (halting === undefined) return;
  try {
    if (domain.run?.identity.token === halting) await endRun(domains, domain, domain.run, ENDINGS.snapshot);
  } finally {
    await books.insist(domain, { halting: undefined });
  }
}
