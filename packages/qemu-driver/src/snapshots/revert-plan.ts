import { basename, dirname } from "node:path";
import {
  chainOf,
  type Disk,
  type DomainDefinition,
  domainXml,
  type Image,
  imageName,
  isBlockDevice,
  localImage,
  type SnapshotDefinition,
  setChain,
  sourcePath,
  withoutIndexes,
} from "@virtbus/conf";
import { run, userFiles } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import type { Revert } from "../history/books.js";
import { splice } from "../history/rewriting.js";
import { requireTop, type Scope } from "../history/scope.js";
import { overlaysAround, reliesOn, successorOf, type Use, usedByOthers, usesOf } from "../history/uses.js";
import { leaveChainOpen } from "../images/backing-chain.js";
import { createImage, removeImageFile, unusedPath } from "../images/creation.js";
import { keyOf, keysOf } from "../images/images.js";
import { findTag } from "./internal.js";
import { overlayOf } from "./layout.js";

const COPY_TIMEOUT_MS = 86_400_000;

/** Notes a new file as ours before it is made, so that it is tidied away if nothing comes of it. */
async function claimPath(
  { books, domain }: Scope,
  beside: string,
  base: string | undefined,
): Promise<string> {
  const { overlays, retired } = books.of(domain);
  const path = await unusedPath(beside, [...overlays.map((one) => one.path), ...retired]);
  await books.update(domain, { overlays: [...overlays, { path, base, spent: true }], untidy: true });
  return path;
}

/** A new overlay on what the snapshot froze, in the folder of its first. */
async function freshOverlay(scope: Scope, frozen: Image, first: Image, dev: string): Promise<Image> {
  const beside = [first, frozen].find((image) => sourcePath(image) && !isBlockDevice(image));
  if (!beside)
    throw virtError("OPERATION_UNSUPPORTED", `disk '${dev}' has no folder in which to make a new overlay`);
  const folder = await keyOf(localImage(dirname(imageName(beside)), "raw"));
  const path = await claimPath(scope, `${folder}/${basename(imageName(beside))}`, await keyOf(frozen));
  const overlay: Image = {
    type: "file",
    format: "qcow2",
    source: { file: path, encryption: first.source.encryption },
  };
  await createImage(scope.qemu.images, overlay, (await scope.offline.inspect(frozen)).capacity, frozen);
  return overlay;
}

/** Applying an internal snapshot overwrites its image, which others may since have been built on. */
async function requireFreeToWrite(scope: Scope, uses: Use[], key: string, force: boolean): Promise<void> {
  if (uses.some(({ keys, snapshot }) => !snapshot && keys[0] === key)) return;
  const other = (await usedByOthers(scope)).get(key);
  if (other !== undefined)
    throw virtError("OPERATION_INVALID", `reverting would overwrite '${key}', which domain '${other}' uses`);
  const [stray] =
    [...(await overlaysAround(scope, [key]))].find(
      ([path, base]) => base === key && !uses.some(({ keys }) => keys.includes(path)),
    ) ?? [];
  if (stray && !force)
    throw virtError("SNAPSHOT_REVERT_RISKY", `it overwrites '${key}', which '${stray}' is built on`);
}

/** A copy of the image as it is now, without its internal snapshots, for the snapshots that rely on that. */
async function preserve(scope: Scope, image: Image, key: string): Promise<string> {
  if (!sourcePath(image) || isBlockDevice(image))
    throw virtError(
      "OPERATION_UNSUPPORTED",
      `later snapshots rely on '${key}', which is no file that could be copied. Delete them first`,
    );
  await userFiles.requireResponsive(key);
  const path = await claimPath(
    scope,
    key,
    scope.books.of(scope.domain).overlays.find((one) => one.path === key)?.base,
  );
  await using file = await userFiles.open(path, "wx", 0o600);
  await run("cp", ["--reflink=auto", "--", key, path], { timeoutMs: COPY_TIMEOUT_MS }).catch(
    async (error: unknown) => {
      await removeImageFile(path);
      throw error;
    },
  );
  const copy: Image = {
    type: "file",
    format: image.format,
    source: { file: path, encryption: image.source.encryption },
  };
  for (const { name } of (await scope.offline.inspect(copy)).snapshots)
    await scope.offline.snapshot("delete", copy, name);
  await file.sync();
  await userFiles.syncDirectory(dirname(path));
  return path;
}

export type RevertPlan = Pick<Revert, "copies" | "config" | "fresh" | "dropped">;

/**
 * Checks that a snapshot is whole, and makes the files that reverting to it takes, while the guest
 * still runs. Its definitions are changed into what the domain will be.
 */
export async function planRevert(
  scope: Scope,
  snapshot: SnapshotDefinition & { name: string; domain: DomainDefinition },
  force: boolean,
): Promise<RevertPlan> {
  const { domain, offline, qemu } = scope;
  const { name, inactiveDomain } = snapshot;
  const uses = await usesOf(scope, true);
  const copies: Revert["copies"] = [];
  const fresh: string[] = [];
  const overwritten: Image[] = [];
  let hasMemory = false;
  const become = async (disk: Disk, tail: Image[]): Promise<void> => {
    const at = await keyOf(requireTop(chainOf(disk), disk));
    if (inactiveDomain) await splice(scope, inactiveDomain, { at, tail, dev: disk.target.dev, onTop: true });
    setChain(disk, withoutIndexes(tail));
  };
  for (const disk of snapshot.domain.devices.disks.filter(({ readonly }) => !readonly)) {
    const { dev } = disk.target;
    const entry = snapshot.disks.all.find((one) => one.name === dev);
    const chain = await qemu.images.resolve(disk);
    const [top, keys] = [requireTop(chain, disk), await keysOf(chain)];
    const [key = ""] = keys;
    if (entry?.snapshot !== "external" && entry?.snapshot !== "internal") {
      const successor = successorOf(uses, { dev, keys });
      if (successor) await become(disk, successor.chain);
      continue;
    }
    const contents = await Promise.all(chain.map((image) => offline.inspect(image)));
    if (entry.snapshot === "external") {
      const overlay = await freshOverlay(scope, top, overlayOf(entry), dev);
      fresh.push(imageName(overlay));
      await become(disk, [overlay, ...chain]);
      continue;
    }
    const tag = findTag(contents[0]?.snapshots ?? [], name);
    if (!tag)
      throw virtError("OPERATION_FAILED", `'${imageName(top)}' no longer holds the snapshot '${name}'`);
    hasMemory ||= tag.hasMemory;
    await requireFreeToWrite(scope, uses, key, force);
    overwritten.push(top);
  }
  if (snapshot.memory.snapshot === "internal" && !hasMemory)
    throw virtError("OPERATION_FAILED", `no disk holds the memory of snapshot '${name}'`);
  for (const image of overwritten) {
    const key = await keyOf(image);
    if (uses.some((use) => reliesOn(use, key)))
      copies.push({ of: key, path: await preserve(scope, image, key) });
  }
  const staying = await keysOf(
    snapshot.domain.devices.disks.filter(({ readonly }) => !readonly).flatMap(chainOf),
  );
  const ours = scope.books.of(domain).overlays.map(({ path }) => path);
  const dropped = uses
    .flatMap((use) => (use.snapshot ? [] : use.keys.slice(0, 1)))
    .filter((key) => ours.includes(key) && !staying.includes(key));
  await Promise.all(snapshot.domain.devices.disks.map(leaveChainOpen));
  const config = domain.config && domainXml.format(inactiveDomain ?? snapshot.domain);
  return { copies, config, fresh, dropped };
}
