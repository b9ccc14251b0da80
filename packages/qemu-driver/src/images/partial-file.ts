/** A file that is written under a hidden name beside its final one, and is renamed when it is whole. */

import { randomUUID } from "node:crypto";
import type { BigIntStats } from "node:fs";
import { basename, dirname, isAbsolute, join } from "node:path";
import { failedTo, hasCode, ifMissing, PARTIAL, userFiles } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import * as v from "valibot";

/** As the kernel has it. */
const MAX_LINKS = 40;

export const PartialFile = v.object({
  /** The final name, without links. */
  path: v.string(),
  /** The hidden name. It equals `path` for a job that a release without hidden names began. */
  partial: v.string(),
  /** The identity of the folder, which is another while its file system is not mounted. */
  folder: v.optional(v.string()),
  /** The identity of the file once it is made. Nothing else is ever removed from the final name. */
  identity: v.optional(v.string()),
});
export type PartialFile = v.InferOutput<typeof PartialFile>;

/** An inode's number is soon used again, and a device's may change at a reboot. */
function identityOf({ ino, birthtimeNs }: BigIntStats): string {
  return `${ino}-${birthtimeNs}`;
}

function look(path: string): Promise<BigIntStats | undefined> {
  return userFiles.lstat(path, { bigint: true }).catch(ifMissing);
}

/** People make an empty file to choose a target's owner and mode. It may be replaced. */
function isEmptyFile(stats: BigIntStats | undefined): stats is BigIntStats {
  return stats?.isFile() === true && stats.size === 0n;
}

/** Where a file that is created by this name lands, also if the name is a link to nothing yet. */
export async function landingPath(given: string): Promise<string> {
  let path = given;
  for (let links = 0; links < MAX_LINKS && (await look(path))?.isSymbolicLink(); links++) {
    const target = await userFiles.readlink(path);
    path = isAbsolute(target) ? target : `${dirname(path)}/${target}`;
  }
  return join(await userFiles.realpath(dirname(path)), basename(path));
}

/** Chooses the hidden name. Nothing is made yet. */
export async function planPartialFile(given: string): Promise<PartialFile> {
  const failed = failedTo(`failed to create image file '${given}'`);
  const path = await landingPath(given).catch(failed);
  const folder = await userFiles.stat(dirname(path), { bigint: true }).catch(failed);
  // A storage pool does not list a file with such a name.
  const partial = join(dirname(path), `.virtbus-${randomUUID()}${PARTIAL}`);
  return { path, partial, folder: identityOf(folder) };
}

/** Makes the file, empty, and returns its identity. */
export async function createPartialFile({ path, partial }: PartialFile): Promise<string> {
  const failed = failedTo(`failed to create image file '${path}'`);
  const existing = await look(path).catch(failed);
  await using file = await userFiles.open(partial, "wx", 0o600).catch(failed);
  const made = await file.stat({ bigint: true }).catch(failed);
  if (isEmptyFile(existing)) {
    if (existing.uid !== made.uid || existing.gid !== made.gid)
      await file.chown(Number(existing.uid), Number(existing.gid)).catch(failed);
    if (existing.mode !== made.mode) await file.chmod(Number(existing.mode) & 0o777).catch(failed);
  }
  return identityOf(made);
}

/** Has all that was written to a file or a device on its disk. */
export async function syncFile(path: string): Promise<void> {
  await using file = await userFiles.open(path, "r");
  await file.sync();
}

async function hasFinalName({ path, partial, identity }: PartialFile): Promise<boolean> {
  const stats = await look(path);
  return stats?.isFile() === true && (partial === path || identityOf(stats) === identity);
}

/**
 * A rename replaces what it finds, so the name is first taken with an empty file, which fails if someone
 * else has it. RENAME_NOREPLACE would do both, but NFS and many FUSE file systems lack it.
 * False if an empty file was there already.
 */
async function reserve(path: string): Promise<boolean> {
  try {
    await (await userFiles.open(path, "wx", 0o600)).close();
    return true;
  } catch (error) {
    if (!hasCode(error, "EEXIST")) throw error;
    if (!isEmptyFile(await look(path)))
      throw virtError("OPERATION_FAILED", "another file has appeared there since the job began");
    return false;
  }
}

/** Gives the file its final name, and has both on disk. Safe to repeat. */
export async function giveFinalName(file: PartialFile): Promise<void> {
  const { path, partial } = file;
  const failed = failedTo(`cannot create '${path}'`);
  const isNamed = await hasFinalName(file).catch(failed);
  await syncFile(isNamed ? path : partial).catch(failed);
  if (!isNamed) {
    const reserved = await reserve(path).catch(failed);
    await userFiles.rename(partial, path).catch(async (error: unknown) => {
      if (reserved && isEmptyFile(await look(path))) await userFiles.rm(path).catch(failed);
      failed(error);
    });
  }
  await userFiles.syncDirectory(dirname(path)).catch(failed);
}

/** False if the file's folder is gone or is another, as it is while its file system is not mounted. */
export async function hasItsFolder({ path, folder }: PartialFile): Promise<boolean> {
  const stats = await look(dirname(path));
  return folder === undefined || (stats !== undefined && identityOf(stats) === folder);
}

/** The name that the file has now, if it has either. */
export async function presentName(file: PartialFile): Promise<string | undefined> {
  if (await hasFinalName(file)) return file.path;
  return (await look(file.partial))?.isFile() ? file.partial : undefined;
}
