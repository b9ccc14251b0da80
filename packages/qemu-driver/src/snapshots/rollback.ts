/** Applies an internal snapshot to a stopped domain's images, in a way that can be undone. */
import {
  chainOf,
  type Disk,
  type DomainDefinition,
  domainXml,
  type Image,
  imageName,
  sourcePath,
} from "@virtbus/conf";
import { virtError } from "@virtbus/protocol";
import type { Revert } from "../history/books.js";
import { fileStamp, internalSnapshotsOf } from "../history/image-notes.js";
import { snapshotsOf } from "../history/moments.js";
import { requireTop, type Scope } from "../history/scope.js";
import { keyOf } from "../images/images.js";
import { isCoveredBy, isSameAs } from "../images/qcow2-layout.js";
import { findTag, tagFor } from "./internal.js";
import { disksKept } from "./layout.js";
import { whileLocked, withOnlyDisks } from "./revert-locks.js";

/** What has become of an image that a revert overwrites. */
export type ImageState =
  /** It has no undo snapshot, and is the file that the revert found. */
  | "untouched"
  /** It has no undo snapshot, and is not known to be that file. It may have come from a backup. */
  | "replaced"
  /** It has its undo snapshot, and no data that is not in that or in the target. */
  | "covered"
  /** It has its undo snapshot, and may have been written to since. */
  | "written";

/** The disks of a definition whose images the revert overwrites. */
export function overwrittenDisks(
  { books, domain }: Scope,
  { name, xml }: Pick<Revert, "name" | "xml">,
  definition: DomainDefinition = domainXml.parseStored(xml),
): Disk[] {
  const snapshot = snapshotsOf(books.of(domain)).get(name).definition;
  return disksKept(snapshot, "internal", definition).map(({ disk }) => disk);
}

export async function locatedTop({ qemu }: Scope, disk: Disk): Promise<Image> {
  await qemu.images.locate(disk);
  return requireTop(chainOf(disk), disk);
}

export async function stateOf(scope: Scope, revert: Revert, image: Image): Promise<ImageState> {
  const { name, undoTag, stamps } = revert;
  const key = await keyOf(image);
  const isAsStamped = stamps[key] !== undefined && stamps[key] === (await fileStamp(key));
  if (!findTag(await internalSnapshotsOf(scope, image), undoTag))
    return isAsStamped ? "untouched" : "replaced";
  const path = sourcePath(image);
  return isAsStamped || (path && (await isCoveredBy(path, [undoTag, name, tagFor(name)])))
    ? "covered"
    : "written";
}

/** By its id, since QEMU takes a name that is a number for the id of another. */
async function apply({ offline }: Scope, image: Image, name: string): Promise<void> {
  const { snapshots, bitmaps } = await offline.inspect(image);
  const tag = findTag(snapshots, name);
  if (!tag)
    throw virtError("OPERATION_FAILED", `'${imageName(image)}' no longer holds the snapshot '${name}'`);
  // QEMU refuses an image with bitmaps, which would not know of the blocks that go back.
  for (const bitmap of bitmaps) await offline.removeBitmap(image, bitmap.name);
  await offline.snapshot("apply", image, tag.id);
}

/** Every image has its undo snapshot before the first is overwritten. Safe to repeat. */
export async function rollBack(scope: Scope, revert: Revert): Promise<void> {
  const definition = domainXml.parseStored(revert.xml);
  const disks = overwrittenDisks(scope, revert, definition);
  if (disks.length === 0) return;
  const images: Image[] = [];
  for (const disk of disks) images.push(await locatedTop(scope, disk));
  await whileLocked(scope, withOnlyDisks(definition, disks), async () => {
    for (const image of images) {
      if (!findTag(await internalSnapshotsOf(scope, image), revert.undoTag))
        await scope.offline.snapshot("create", image, revert.undoTag);
    }
    for (const image of images) await apply(scope, image, revert.name);
  });
}

/**
 * Gives an image back the data that it had before the revert, and says whether its undo snapshot may go.
 * Writes to it are only dropped if they are `ownWrites`, those of the guest that the revert started.
 */
export async function undoRollBack(
  scope: Scope,
  revert: Revert,
  disk: Disk,
  ownWrites: boolean,
): Promise<boolean> {
  const image = await locatedTop(scope, disk);
  const state = await stateOf(scope, revert, image);
  if (state === "untouched" || state === "replaced") return true;
  const path = sourcePath(image);
  if (path && (await isSameAs(path, revert.undoTag))) return true;
  if (state === "written" && !ownWrites) return false;
  const definition = withOnlyDisks(domainXml.parseStored(revert.xml), [disk]);
  await whileLocked(scope, definition, () => apply(scope, image, revert.undoTag));
  return true;
}
