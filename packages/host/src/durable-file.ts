import { fsync, readFileSync, writeFileSync } from "node:fs";
import { open, rename, rm } from "node:fs/promises";
import { dirname } from "node:path";
import { promisify } from "node:util";
import { Descriptor } from "./descriptors.js";
import { hasCode, systemError } from "./libc.js";

const flush = promisify(fsync);

/** The ending of a file that is still being written. */
export const PARTIAL = ".partial";

export async function syncDirectory(path: string): Promise<void> {
  const directory = await open(path, "r");
  await directory.sync().finally(() => directory.close());
}

export async function renameDurably(from: string, to: string): Promise<void> {
  await rename(from, to);
  await syncDirectory(dirname(to));
}

/** Undefined if there is no such file. */
function contentOf(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch (error) {
    if (hasCode(error, "ENOENT")) return undefined;
    throw error;
  }
}

/** Gives a file new content at one stroke, or removes it. The folder is not synced. */
async function replace(path: string, content: string | Uint8Array | undefined, mode: number): Promise<void> {
  if (content === undefined) return rm(path, { force: true });
  const partial = path + PARTIAL;
  try {
    using file = Descriptor.open(partial, "w", mode);
    writeFileSync(file.fd, content);
    await flush(file.fd);
    await rename(partial, path);
  } catch (error) {
    await rm(partial, { force: true }).catch(() => {});
    throw error;
  }
}

/** If the folder cannot be synced, the old content is put back: the next start would read the change that failed. */
async function replaceDurably(
  path: string,
  content: string | Uint8Array | undefined,
  mode: number,
): Promise<void> {
  using directory = Descriptor.open(dirname(path), "r");
  const before = contentOf(path);
  await replace(path, content, mode);
  try {
    await flush(directory.fd);
  } catch (error) {
    // A disk that fails this too can be helped no further, and the first error is the one to report.
    await replace(path, before, mode)
      .then(() => flush(directory.fd))
      .catch(() => {});
    throw error;
  }
}

/**
 * After a crash or power cut the file has all of its old content, or all of the new, and after an error the old.
 * One writer at a time. It is for our own folders: only the steps that wait for the disk leave the main thread.
 */
export async function writeDurably(path: string, content: string | Uint8Array, mode = 0o600): Promise<void> {
  await replaceDurably(path, content, mode).catch((error: unknown) => {
    throw systemError(`Cannot write '${path}'`, error);
  });
}

/** For a small file that `writeDurably` made with its usual mode. After an error it is still there. */
export async function removeRecordDurably(path: string): Promise<void> {
  await replaceDurably(path, undefined, 0o600).catch((error: unknown) => {
    throw systemError(`Cannot remove '${path}'`, error);
  });
}

export async function removeDurably(path: string): Promise<void> {
  try {
    await rm(path, { force: true });
    await syncDirectory(dirname(path));
  } catch (error) {
    throw systemError(`Cannot remove '${path}'`, error);
  }
}

/** A file that is not there reads as empty. */
export function readIfPresent(path: string): string {
  return contentOf(path)?.toString() ?? "";
}
