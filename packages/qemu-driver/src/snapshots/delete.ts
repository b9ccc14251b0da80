import { existsSync } from "node:fs";
import { chainOf, sourcePath } from "@virtbus/conf";
import { parsed } from "@virtbus/lifecycle";
import { hasFlag, MomentDeleteFlag, messageOf, virtError } from "@virtbus/protocol";
import { type Snapshot, snapshotsOf } from "../history/moments.js";
import { requireTop, type Scope } from "../history/scope.js";
import { tidy } from "../history/tidy.js";
import { removeImageFile } from "../images/creation.js";
import { overlaysOf } from "./conclusion.js";
import { deleteInternal } from "./internal.js";
import { disksKept } from "./layout.js";

async function deleteOne(scope: Scope, { name }: Snapshot, metadataOnly: boolean): Promise<void> {
  const { books, domain, qemu } = scope;
  const book = books.of(domain);
  const snapshots = snapshotsOf(book);
  // Its parent may have changed since it was chosen.
  const snapshot = snapshots.get(name);
  const definition = snapshots.copy(snapshot);
  for (const { disk } of metadataOnly
    ? []
    : disksKept(definition, "internal", definition.domain ?? parsed(domain.current))) {
    await qemu.images.locate(disk);
    const path = sourcePath(disk);
    if (!path || existsSync(path)) await deleteInternal(scope, requireTop(chainOf(disk), disk), name);
  }
  // Whoever keeps the data keeps the files apart.
  const frozen = metadataOnly ? (await overlaysOf(scope, definition)).map(({ base }) => base) : [];
  await books.update(domain, {
    snapshots: snapshots.without(snapshot),
    current: book.current === name ? snapshot.parent : book.current,
    overlays: book.overlays.filter(({ base }) => base === undefined || !frozen.includes(base)),
  });
  const { file } = definition.memory;
  const isShared = snapshots.all.some((other) => other !== snapshot && other.definition.memory.file === file);
  if (file && !metadataOnly && !isShared) await removeImageFile(file);
}

/** An external snapshot's record goes first: once a merge has begun, its disks are no longer what it says. */
export async function deleteSnapshots(scope: Scope, name: string, flags: number): Promise<void> {
  const metadataOnly = hasFlag(flags, MomentDeleteFlag.METADATA_ONLY);
  for (const snapshot of snapshotsOf(scope.books.of(scope.domain)).doomed(name, flags))
    await deleteOne(scope, snapshot, metadataOnly);
  if (metadataOnly) return;
  await tidy(scope).catch((error: unknown) => {
    throw virtError(
      "OPERATION_FAILED",
      `the snapshot is deleted and the disks are whole, but their files are not merged: ${messageOf(error)}`,
    );
  });
}
