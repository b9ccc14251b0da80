import { chainOf, domainXml, type Image } from "@virtbus/conf";
import { ifMissing, userFiles } from "@virtbus/host";
import { parsed, SaveImage } from "@virtbus/lifecycle";
import { hasFlag, MomentDeleteFlag } from "@virtbus/protocol";
import type { Book, Leftover } from "../history/books.js";
import { requireNotHeld } from "../history/image-holders.js";
import { chainToXml, internalSnapshotsOf } from "../history/image-notes.js";
import { removeLeftovers } from "../history/leftovers.js";
import { type Snapshot, snapshotsOf } from "../history/moments.js";
import { awaitDyingGuest, requireTop, type Scope } from "../history/scope.js";
import { markSpent } from "../history/spent-overlays.js";
import { finishTidying } from "../history/tidy.js";
import { usesOf } from "../history/uses.js";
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

async function holdsMemoryOf(uuid: string, path: string): Promise<boolean> {
  try {
    await using image = await SaveImage.open(path, "read");
    return domainXml.parseStored(image.saved.xml).uuid === uuid;
  } catch {
    // A mount that hangs says nothing about the file.
    await userFiles.requireResponsive(path);
    return false;
  }
}

/** Another file may have taken the name since. */
async function memoryFileOf({ domain, domains }: Scope, { definition }: Snapshot): Promise<Leftover[]> {
  const path = definition.memory.file;
  const stats = path && (await userFiles.lstat(path).catch(ifMissing));
  if (!path || !stats) return [];
  if (stats.isFile() && (await holdsMemoryOf(domain.uuid, path)))
    return [{ kind: "file", path, since: stats.mtimeMs }];
  domains.log.warn(`'${path}' is not removed, since it is not the saved memory of '${domain.name}'`);
  return [];
}

/** The keys of the images that these snapshots froze. It fails if their storage does not answer. */
async function frozenBy(scope: Scope, doomed: Snapshot[]): Promise<string[]> {
  const snapshots = snapshotsOf(scope.books.of(scope.domain));
  const frozen: string[] = [];
  for (const snapshot of doomed)
    frozen.push(...(await overlaysOf(scope, snapshots.copy(snapshot))).map(({ base }) => base));
  return frozen;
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
    own.push(...(await memoryFileOf(scope, snapshot)));
  }
  for (const { image, name } of tags) own.push({ kind: "snapshot", image: chainToXml([image]), name });
  const { leftovers = [], untidy } = book;
  const overlays = markSpent(book.overlays, frozen, await usesOf(scope, true));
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
