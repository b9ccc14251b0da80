/** Work on whole directory trees. None of it follows a link or leaves the tree's own file system. */
// biome-ignore lint/style/noRestrictedImports: only /proc and /sys
import { readdir, readlink } from "node:fs/promises";
import { join, relative } from "node:path";
import { isPrivileged, isWithin, mountTable, run, runToEnd, userFiles } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import { SLOW } from "../pools/backend.js";

/** `--one-file-system` cannot tell a bind mount of the same file system from a folder. */
export async function requireNoMounts(path: string): Promise<void> {
  const real = await userFiles.realpath(path);
  const mount = (await mountTable()).find(({ target }) => isWithin(target, real));
  if (mount) throw virtError("RESOURCE_BUSY", `something is mounted at '${mount.target}'. Unmount it first`);
}

/** A container that was given the tree by its path holds no lock on it, but has it mounted. */
export async function requireMountedNowhere(path: string): Promise<void> {
  const real = await userFiles.realpath(path);
  const above = (await mountTable()).filter(({ target }) => isWithin(real, target));
  const home = above.sort((one, other) => one.target.length - other.target.length).at(-1);
  if (!home) return;
  const tree = join(home.root, relative(home.target, real));
  const seen = new Set<string>();
  for (const pid of (await readdir("/proc")).map(Number).filter(Number.isInteger)) {
    // A process may end at any moment, or not be ours to look at.
    const namespace = await readlink(`/proc/${pid}/ns/mnt`).catch(() => undefined);
    if (!namespace || seen.has(namespace)) continue;
    seen.add(namespace);
    const mounts = await mountTable(pid).catch(() => []);
    const mount = mounts.find(({ device, root }) => device === home.device && isWithin(root, tree));
    if (mount)
      throw virtError(
        "RESOURCE_BUSY",
        `'${path}' is in use: process ${pid} has it mounted at '${mount.target}'`,
      );
  }
}

export async function removeTree(path: string): Promise<void> {
  await userFiles.requireResponsive(path);
  await requireNoMounts(path);
  // Only root can empty a folder that is read-only.
  if (!isPrivileged())
    await runToEnd(
      "find",
      [path, "-xdev", "-type", "d", "!", "-perm", "-700", "-exec", "chmod", "u+rwx", "{}", ";"],
      SLOW,
    );
  await run("rm", ["-rf", "--one-file-system", "--", path], SLOW);
}

/** Into an empty folder. Where the file system can, the two share their blocks. */
export async function copyTree(from: string, to: string): Promise<void> {
  await Promise.all([from, to].map(userFiles.requireResponsive));
  await run(
    "cp",
    ["--archive", "--reflink=auto", "--one-file-system", "--no-target-directory", "--", from, to],
    SLOW,
  );
}

export async function syncTree(path: string): Promise<void> {
  await run("sync", ["--file-system", "--", path], SLOW);
}

/** In bytes. A container may remove files meanwhile, so what cannot be read is left out. */
export async function spaceTaken(path: string): Promise<bigint> {
  await userFiles.requireResponsive(path);
  const { stdout } = await runToEnd(
    "du",
    ["--summarize", "--one-file-system", "--block-size=1", "--", path],
    SLOW,
  );
  return BigInt(stdout.match(/^\d+/)?.[0] ?? 0);
}
