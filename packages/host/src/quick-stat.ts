import { lstatSync, type Stats } from "node:fs";
import { stat, statfs } from "node:fs/promises";
import { dirname } from "node:path";
import { hasCode } from "./libc.js";

/** The magic numbers of ext4, XFS, Btrfs, ZFS, F2FS, tmpfs and overlayfs. */
const LOCAL = [0xef53, 0x58465342, 0x9123683e, 0x2fc12fc1, 0xf2f52010, 0x01021994, 0x794c7630];

const asking = new Map<string, Promise<boolean>>();

/** Those who ask about one folder at the same time share the answer. */
function cannotHang(folder: string): Promise<boolean> {
  const answer =
    asking.get(folder) ??
    statfs(folder)
      .then(
        ({ type }) => LOCAL.includes(type),
        (error: unknown) => hasCode(error, "ENOENT"),
      )
      .finally(() => asking.delete(folder));
  asking.set(folder, answer);
  return answer;
}

/**
 * For many files at once. A trip through the thread pool costs ten times the call itself, so it is taken only
 * where a server could keep us waiting. Undefined if the file cannot be seen.
 */
export async function quickStat(path: string): Promise<Stats | undefined> {
  try {
    if (!(await cannotHang(dirname(path)))) return await stat(path);
    const stats = lstatSync(path, { throwIfNoEntry: false });
    return stats?.isSymbolicLink() ? await stat(path) : stats;
  } catch {
    return undefined;
  }
}
