/** The steps of a revert after its guest has stopped. A call and the recovery from a crash take the same. */
import { outlastAbsence } from "@virtbus/bus";
import { chainOf, type DomainDefinition, domainXml, type Image } from "@virtbus/conf";
import { discardManagedSave, lifecycleNotice, SaveImage, startDomain, storedForm } from "@virtbus/lifecycle";
import { DefinedDetail, DomainState, Lifecycle, messageOf, ShutoffReason } from "@virtbus/protocol";
import type { QemuGuest } from "../guest/guest.js";
import { activateDisks } from "../history/activation.js";
import type { Book, Leftover, Revert } from "../history/books.js";
import { chainToXml } from "../history/image-notes.js";
import { removeLeftovers } from "../history/leftovers.js";
import { bitmapsOf, snapshotsOf } from "../history/moments.js";
import { rebaseChildren, type Splice, splicedSnapshots } from "../history/rewriting.js";
import { liveOf, requireTop, type Scope } from "../history/scope.js";
import { markSpent } from "../history/spent-overlays.js";
import { reliesOn, usesOf } from "../history/uses.js";
import { loadInternal } from "./internal.js";
import { packMachineFiles } from "./machine-files.js";
import { overwrittenDisks, rollBack } from "./rollback.js";

/** The guest has been stopped by then, so its start waits this long for a service that is restarting. */
const SERVICE_PATIENCE_MS = 60_000;

/** The copy of an image, in the same format and with the same key. */
export function copyOf({ format, source }: Image, path: string): Image {
  return { type: "file", format, source: { file: path, encryption: source.encryption } };
}

/** Has what relies on an overwritten image rely on its copy instead, and returns what the book is to say. */
async function switchToCopies(scope: Scope, { copies }: Revert): Promise<Partial<Book>> {
  if (copies.length === 0) return {};
  const uses = await usesOf(scope, true);
  const changes: { snapshot: string | undefined; splice: Splice }[] = [];
  for (const { of, path } of copies) {
    const relying = uses.filter((use) => reliesOn(use, of));
    const [image, ...below] = relying[0]?.chain.slice(relying[0].keys.indexOf(of)) ?? [];
    if (!image) continue;
    const copy = copyOf(image, path);
    await rebaseChildren(scope, uses, of, copy);
    for (const { snapshot, dev } of relying)
      changes.push({ snapshot: snapshot?.name, splice: { at: of, tail: [copy, ...below], dev } });
  }
  return {
    snapshots: await splicedSnapshots(scope, ({ name }) =>
      changes.filter(({ snapshot }) => snapshot === name).map(({ splice }) => splice),
    ),
    overlays: scope.books.of(scope.domain).overlays.map((overlay) => {
      return { ...overlay, base: copies.find(({ of }) => of === overlay.base)?.path ?? overlay.base };
    }),
  };
}

/** The undo snapshot in one of the revert's images. */
export function undoSnapshotIn(image: Image, { undoTag }: Revert): Leftover {
  return { kind: "snapshot", image: chainToXml([image]), name: undoTag };
}

/** The checkpoints' bitmaps, which do not know of the blocks that have gone back. */
function staleBitmaps(book: Book, { devices }: DomainDefinition): Leftover[] {
  return devices.disks.flatMap((disk) => {
    const { dev } = disk.target;
    const top = chainOf(disk).slice(0, 1);
    const names = top.length > 0 ? bitmapsOf(book, dev) : [];
    return names.map((name): Leftover => ({ kind: "bitmap", image: chainToXml(top), dev, name }));
  });
}

/** Makes the revert stand. If it fails, the revert can still be undone. */
export async function commitRevert(scope: Scope, revert: Revert): Promise<void> {
  const { books, domain, domains } = scope;
  const book = books.of(domain);
  const leftovers = [
    ...(book.leftovers ?? []),
    ...overwrittenDisks(scope, revert).map((disk) => undoSnapshotIn(requireTop(chainOf(disk), disk), revert)),
    ...staleBitmaps(book, domainXml.parseStored(revert.before.xml)),
  ];
  const switched = await switchToCopies(scope, revert);
  if (revert.config !== undefined)
    await domains.storeConfig(domain, storedForm(domainXml.parseStored(revert.config)));
  await discardManagedSave(domains, domain);
  const overlays = (switched.overlays ?? book.overlays).map((overlay) =>
    revert.fresh.includes(overlay.path) ? { ...overlay, spent: undefined } : overlay,
  );
  await books.update(domain, {
    ...switched,
    overlays: markSpent(overlays, revert.dropped, await usesOf(scope, true)),
    current: revert.name,
    checkpoints: [],
    leftovers,
    untidy: true,
    reverting: undefined,
  });
  if (!domain.run) domain.shutoffReason = ShutoffReason.FROM_SNAPSHOT;
  if (domain.config)
    domains.announce(domain, lifecycleNotice(Lifecycle.DEFINED, DefinedDetail.FROM_SNAPSHOT));
}

async function startFromSnapshot(scope: Scope, revert: Revert): Promise<void> {
  const { books, domain, domains } = scope;
  const { memory } = snapshotsOf(books.of(domain)).get(revert.name).definition;
  await using image = memory.file === undefined ? undefined : await SaveImage.open(memory.file, "read");
  const load = async (guest: QemuGuest): Promise<void> => {
    const images = overwrittenDisks(scope, revert, guest.definition).map((disk) =>
      requireTop(chainOf(disk), disk),
    );
    if (memory.snapshot === "internal") await loadInternal(guest, revert.name, images);
  };
  const definition = await domains.accept(revert.xml);
  // A start discards the managed save, which must stay until the revert stands.
  const { managedSave } = domain;
  domain.managedSave = false;
  try {
    await startDomain(domains, domain, definition, {
      paused: revert.start === "paused",
      image,
      revert: load,
    });
  } finally {
    domain.managedSave = managedSave;
  }
}

/** Rolls the disks back, starts the guest if it `starts`, and commits. After a failure, call `undoRevert`. */
export async function carryOutRevert(scope: Scope, begun: Revert, starts: boolean): Promise<void> {
  const { books, domain, domains } = scope;
  await rollBack(scope, begun);
  let { machineState } = begun.before;
  if (starts) machineState ??= await packMachineFiles(scope, domainXml.parseStored(begun.xml));
  const revert: Revert = { ...begun, phase: "applied", before: { ...begun.before, machineState } };
  await books.update(domain, { reverting: revert });
  if (starts) await outlastAbsence(SERVICE_PATIENCE_MS, () => startFromSnapshot(scope, revert));
  await commitRevert(scope, revert);
  const live = liveOf(scope);
  try {
    if (live?.run.status.state === DomainState.PAUSED) await activateDisks(live);
    await removeLeftovers(scope);
  } catch (error) {
    domains.log.warn(`the disks of '${domain.name}' are not settled yet: ${messageOf(error)}`);
    scope.retryLater(domain);
  }
}
