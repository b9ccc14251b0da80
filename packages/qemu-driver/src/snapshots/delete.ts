import { chainOf, type Image } from "@virtbus/conf";
import { ifMissing, userFiles } from "@virtbus/host";
import { parsed } from "@virtbus/lifecycle";
import { hasFlag, MomentDeleteFlag } from "@virtbus/protocol";
import type { Book, Leftover } from "../history/books.js";
import { requireNotHeld } from "../history/image-holders.js";
import { chainToXml, internalSnapshotsOf } from "../history/image-notes.js";
import { removeLeftovers } from "../history/leftovers.js";
import { type Snapshot, snapshotsOf } from "../history/moments.js";
import { awaitDyingGuest, requireTop, type Scope } from "../history/scope.js";
import { finishTidying } from "../history/tidy.js";
import { overlaysOf } from "./conclusion.js";
import { findTag } from "./internal.js";
import { disksKept } from "./layout.js";

/** A snapshot inside one image. */
interface Tag {
  image: Image;
  name: string;
}

/** The book without these snapshots, which come children first. */
function without(book: Book, doomed: Snapshot[]): Book {
  let { snapshots, current } = book;
  for (const { name } of doomed) {
    const tree = snapshotsOf({ ...book, snapshots });
    const snapshot = tree.get(name);
    snapshots = tree.without(snapshot);
    if (current === name) current = snapshot.parent;
  }
  return { ...book, snapshots, current };
}

async function isPresent(scope: Scope, { image, name }: Tag): Promise<boolean> {
  return findTag(await internalSnapshotsOf(scope, image), name) !== undefined;
}

/** The internal snapshots that a delete takes. It fails if one of them could not be deleted now. */
async function deletableTags(scope: Scope, snapshot: Snapshot): Promise<Tag[]> {
  const { books, domain, qemu } = scope;
  const definition = snapshotsOf(books.of(domain)).copy(snapshot);
  const tags: Tag[] = [];
  for (const { disk } of disksKept(definition, "internal", definition.domain ?? parsed(domain.current))) {
    await qemu.images.locate(disk);
    const tag = { image: requireTop(chainOf(disk), disk), name: snapshot.name };
    if (!(await isPresent(scope, tag))) continue;
    await requireNotHeld(scope, tag.image, "write");
    tags.push(tag);
  }
  return tags;
}

async function memoryFileOf({ definition: { memory } }: Snapshot): Promise<Leftover[]> {
  const stats = memory.file && (await userFiles.lstat(memory.file).catch(ifMissing));
  return memory.file && stats ? [{ kind: "file", path: memory.file, since: stats.mtimeMs }] : [];
}

/** The keys of the images that these snapshots froze. It fails if their storage does not answer. */
async function frozenBy(scope: Scope, doomed: Snapshot[]): Promise<string[]> {
  const snapshots = snapshotsOf(scope.books.of(scope.domain));
  const frozen: string[] = [];
  for (const snapshot of doomed)
    frozen.push(...(await overlaysOf(scope, snapshots.copy(snapshot))).map(({ base }) => base));
  return frozen;
}

/** Marks the top overlays of disks that the domain has lost, or has only until it stops. No definition protects them. */
async function markDetached(scope: Scope): Promise<Book["overlays"]> {
  const { books, domain } = scope;
  const book = books.of(domain);
  const snapshots = snapshotsOf(book);
  const devs = parsed(domain.config ?? domain.current).devices.disks.map(({ target }) => target.dev);
  const frozen: string[] = [];
  for (const snapshot of snapshots.all) {
    const definition = snapshots.copy(snapshot);
    definition.disks.all = definition.disks.all.filter(({ name }) => !devs.includes(name));
    frozen.push(...(await overlaysOf(scope, definition)).map(({ base }) => base));
  }
  return book.overlays.map((overlay) => {
    const isTop =
      overlay.base !== undefined && frozen.includes(overlay.base) && !frozen.includes(overlay.path);
    return isTop ? { ...overlay, detached: true } : overlay;
  });
}

/**
 * A delete is one change of the book, after all checks. The data goes afterwards, also after a crash:
 * once a merge has begun or one image has lost its part, the snapshot is no longer what its record says.
 */
export async function deleteSnapshots(scope: Scope, name: string, flags: number): Promise<void> {
  const { books, domain } = scope;
  const book = books.of(domain);
  const doomed = snapshotsOf(book).doomed(name, flags);
  const { snapshots, current } = without(book, doomed);
  const frozen = await frozenBy(scope, doomed);
  if (hasFlag(flags, MomentDeleteFlag.METADATA_ONLY)) {
    // Whoever keeps the data keeps the files apart.
    const overlays = book.overlays.filter(({ base }) => base === undefined || !frozen.includes(base));
    return books.update(domain, { snapshots, current, overlays });
  }
  const tags: Tag[] = [];
  const own: Leftover[] = [];
  for (const snapshot of doomed) {
    tags.push(...(await deletableTags(scope, snapshot)));
    own.push(...(await memoryFileOf(snapshot)));
  }
  for (const { image, name } of tags) own.push({ kind: "snapshot", image: chainToXml([image]), name });
  const { leftovers = [], untidy } = book;
  const overlays = await markDetached(scope);
  await books.update(domain, {
    snapshots,
    current,
    overlays,
    leftovers: [...leftovers, ...own],
    untidy: true,
  });

  const failures = await removeLeftovers(scope);
  const [first] = own;
  if (first && own.every((one) => failures.has(one))) {
    await awaitDyingGuest(scope);
    const intact = await Promise.all(tags.map((tag) => isPresent(scope, tag).catch(() => false)));
    if (tags.length > 0 && !intact.includes(false)) {
      // Nothing is gone yet, so the call can still fail.
      await books.insist(domain, { ...book, leftovers, untidy });
      throw failures.get(first);
    }
  }
  await finishTidying(scope);
}
