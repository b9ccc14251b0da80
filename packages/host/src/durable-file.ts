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

/**
 * After a crash or power cut the file has all of its old content, or all of the new. One writer at
 * a time. It is for our own folders: only the steps that wait for the disk leave the main thread.
 */
export async function writeDurably(path: string, content: string | Uint8Array, mode = 0o600): Promise<void> {
  const partial = path + PARTIAL;
  try {
    using file = Descriptor.open(partial, "w", mode);
    using directory = Descriptor.open(dirname(path), "r");
    writeFileSync(file.fd, content);
    await flush(file.fd);
    await rename(partial, path);
    await flush(directory.fd);
  } catch (error) {
    await rm(partial, { force: true }).catch(() => {});
    throw systemError(`Cannot write '${path}'`, error);
  }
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
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    if (hasCode(error, "ENOENT")) return "";
    throw error;
  }
}
