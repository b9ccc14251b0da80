import { open, rename, rm } from "node:fs/promises";
import { dirname } from "node:path";
import { systemError } from "./libc.js";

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

/** After a crash or power cut the file has all of its old content, or all of the new. One writer at a time. */
export async function writeDurably(path: string, content: string, mode = 0o600): Promise<void> {
  const partial = path + PARTIAL;
  try {
    const file = await open(partial, "w", mode);
    try {
      await file.writeFile(content);
      await file.sync();
    } finally {
      await file.close();
    }
    await renameDurably(partial, path);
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
