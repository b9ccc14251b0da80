/** Removes what a change of the records has made needless. The change stands, so a failure here is only retried. */
import { dirname } from "node:path";
import { chainOf, type Image, localImage, sourcePath } from "@virtbus/conf";
import { ifMissing, userFiles } from "@virtbus/host";
import { isVirtError, messageOf } from "@virtbus/protocol";
import { removeBitmaps } from "../block/bitmaps.js";
import { removeImageFile } from "../images/creation.js";
import { keyOf, keysOf } from "../images/images.js";
import { readQcow2Layout } from "../images/qcow2-layout.js";
import { deleteInternal } from "../snapshots/internal.js";
import type { Leftover } from "./books.js";
import { chainFromXml } from "./image-notes.js";
import { bitmapsOf, snapshotsOf } from "./moments.js";
import { liveOf, type Scope } from "./scope.js";

/** After a power cut the file must not be back, when the record that would remove it is gone. */
export async function removeFileDurably(path: string): Promise<void> {
  await removeImageFile(path);
  await userFiles.syncDirectory(dirname(path)).catch(ifMissing);
}

/** Undefined if the image is gone, or has been replaced by one that can hold neither snapshots nor bitmaps. */
async function findImage(scope: Scope, xml: string): Promise<Image | undefined> {
  const [image] = await chainFromXml(scope, xml).catch((error: unknown) => {
    if (isVirtError(error, "NO_STORAGE_POOL") || isVirtError(error, "NO_STORAGE_VOL")) return [];
    throw error;
  });
  const path = image && sourcePath(image);
  return path && !(await readQcow2Layout(path)) ? undefined : image;
}

async function removeBitmap(scope: Scope, image: Image, name: string): Promise<void> {
  const guest = liveOf(scope)?.run.guest;
  const open = guest?.definition.devices.disks.flatMap(chainOf) ?? [];
  const node = open[(await keysOf(open)).indexOf(await keyOf(image))];
  if (guest && node) return removeBitmaps(guest, node, [name]);
  const { bitmaps } = await scope.offline.inspect(image);
  if (bitmaps.some((one) => one.name === name)) await scope.offline.removeBitmap(image, name);
}

/** A snapshot or checkpoint that has been made since may have taken the name. */
function isNeededAgain({ books, domain }: Scope, leftover: Leftover): boolean {
  const book = books.of(domain);
  const snapshots = snapshotsOf(book);
  switch (leftover.kind) {
    case "file":
      return snapshots.all.some(({ definition }) => definition.memory.file === leftover.path);
    case "snapshot":
      return snapshots.find(leftover.name) !== undefined;
    case "bitmap":
      return bitmapsOf(book, leftover.dev).includes(leftover.name);
  }
}

async function isUsed({ domains }: Scope, path: string): Promise<boolean> {
  const key = await keyOf(localImage(path, "raw"));
  return (await domains.fileUses.list()).some((use) => use.path === key);
}

async function remove(scope: Scope, leftover: Leftover): Promise<void> {
  if (isNeededAgain(scope, leftover)) return;
  if (leftover.kind === "file") {
    const stats = await userFiles.lstat(leftover.path).catch(ifMissing);
    if (stats && stats.mtimeMs <= leftover.since && !(await isUsed(scope, leftover.path)))
      await removeFileDurably(leftover.path);
    return;
  }
  const image = await findImage(scope, leftover.image);
  if (!image) return;
  if (leftover.kind === "snapshot") await deleteInternal(scope, image, leftover.name);
  else await removeBitmap(scope, image, leftover.name);
}

/** It does not fail. Returns why each leftover that stays could not be removed. */
export async function removeLeftovers(scope: Scope): Promise<Map<Leftover, unknown>> {
  const { books, domain, domains } = scope;
  const { leftovers = [] } = books.of(domain);
  const failures = new Map<Leftover, unknown>();
  for (const leftover of leftovers) {
    await remove(scope, leftover).catch((error: unknown) => {
      domains.log.warn(`a ${leftover.kind} of '${domain.name}' is not removed yet: ${messageOf(error)}`);
      failures.set(leftover, error);
    });
  }
  if (failures.size < leftovers.length) await books.insist(domain, { leftovers: [...failures.keys()] });
  if (failures.size > 0) scope.retryLater(domain);
  return failures;
}
