import { rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { chainOf, type SnapshotDefinition, setChain, snapshotXml } from "@virtbus/conf";
import { PARTIAL } from "@virtbus/host";
import { resume } from "@virtbus/lifecycle";
import { messageOf, RunningReason } from "@virtbus/protocol";
import { thaw } from "../agent/freezing.js";
import { closeSpares } from "../block/graph.js";
import { reclaimDisks } from "../block/holding.js";
import { writesTo } from "../block/qemu-jobs.js";
import { chainFromNote } from "../guest/notes.js";
import type { Book, Creation } from "../history/books.js";
import { snapshotsOf } from "../history/moments.js";
import { spliceDefined } from "../history/rewriting.js";
import { type Live, liveOf, requireTop, type Scope } from "../history/scope.js";
import { removeImageFile } from "../images/creation.js";
import { keyOf } from "../images/images.js";
import { deleteInternal, finishInternalJob } from "./internal.js";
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
  { qemu }: Scope,
  snapshot: SnapshotDefinition,
): Promise<{ path: string; base: string }[]> {
  const pairs = [];
  for (const { disk, entry } of disksKept(snapshot, "external", snapshot.domain)) {
    const overlay = overlayOf(entry);
    for (const image of [disk, overlay]) await qemu.images.locate(image).catch(() => {});
    pairs.push({ path: await keyOf(overlay), base: await keyOf(requireTop(chainOf(disk), disk)) });
  }
  return pairs;
}

async function keep(
  scope: Scope,
  snapshot: SnapshotDefinition,
  { keepsMetadata }: Creation,
): Promise<Partial<Book>> {
  for (const { disk, entry } of disksKept(snapshot, "external", snapshot.domain)) {
    const chain = await scope.qemu.images.resolve(disk);
    const at = await keyOf(requireTop(chain, disk));
    await spliceDefined(scope, { at, tail: [overlayOf(entry), ...chain], dev: entry.name, onTop: true });
  }
  const [book, made] = [scope.books.of(scope.domain), await overlaysOf(scope, snapshot)];
  const isOld = (path: string): boolean => made.every((one) => one.path !== path);
  return {
    overlays: [...book.overlays.filter(({ path }) => isOld(path)), ...(keepsMetadata ? made : [])],
    retired: book.retired.filter(isOld),
    ...(keepsMetadata && { snapshots: snapshotsOf(book).with(snapshot), current: snapshot.name }),
  };
}

async function discard(
  scope: Scope,
  snapshot: SnapshotDefinition,
  { created, switching }: Creation,
): Promise<void> {
  for (const path of created) await removeImageFile(path);
  for (const { disk } of switching ? disksKept(snapshot, "internal", snapshot.domain) : [])
    await deleteInternal(scope, requireTop(await scope.qemu.images.resolve(disk), disk), snapshot.name ?? "");
}

/** Where the memory is written until it is whole. */
export function partialMemoryFile({ domain }: Scope, path: string): string {
  return join(dirname(path), `.${domain.uuid}${PARTIAL}`);
}

/** Leaves the guest as the snapshot found it. */
async function giveBack(live: Live, creation: Creation): Promise<void> {
  const { domains, domain, run } = live;
  await (creation.resume ? resume(run, RunningReason.UNPAUSED) : reclaimDisks(live));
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
  let changes: Partial<Book> = {};
  try {
    if (live) await closeSpares(live);
    if (stands) changes = await keep(scope, snapshot, creation);
    else await discard(scope, snapshot, creation);
    if (snapshot.memory.file) await rm(partialMemoryFile(scope, snapshot.memory.file), { force: true });
  } finally {
    if (live && !(stands && halts)) await giveBack(live, creation);
  }
  await books.update(domain, { ...changes, creation: undefined });
  domains.announce(domain);
}
