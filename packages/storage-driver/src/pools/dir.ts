import { constants, type Stats } from "node:fs";
import { dirname, join } from "node:path";
import type { PoolDefinition } from "@virtbus/conf";
import { hasCode, ifMissing, isWithin, Permission, runToEnd, userFiles } from "@virtbus/host";
import { failedAt } from "../failures.js";
import { isEntryName } from "../unfinished.js";
import { FILE_FORMATS } from "../volumes/image-options.js";
import { type PoolBackend, targetOf, type Volume, type VolumeStore, volumeExists } from "./backend.js";
import { applyPermissions, permissionsOf } from "./permissions.js";

/** Only btrfs copies on write, and only it takes the request not to. */
export async function setCopyOnWrite(path: string, wanted: boolean): Promise<void> {
  await userFiles.requireResponsive(path);
  await runToEnd("chattr", [wanted ? "-C" : "+C", path]);
}

/** Makes a pool's folder and those above it, so that they survive a power cut with the volumes that follow. */
export async function makeFolder(path: string): Promise<void> {
  const failed = failedAt(`cannot create path '${path}'`, dirname(path), Permission.WRITE);
  const first = await userFiles.mkdir(path, { recursive: true, mode: 0o711 }).catch(failed);
  for (let made = path; first && isWithin(made, first); made = dirname(made))
    await userFiles.syncDirectory(dirname(made)).catch(failed);
}

function entriesOf(folder: string): ReturnType<typeof userFiles.entries> {
  return userFiles
    .entries(folder)
    .catch(failedAt(`cannot open directory '${folder}'`, folder, Permission.READ));
}

function kindOf(stats: Stats | undefined): string | undefined {
  if (stats?.isDirectory()) return "directory";
  return stats?.isFile() ? "file" : undefined;
}

/** A folder goes only if it is empty. */
function removeEntry(path: string, isFolder: boolean): Promise<void> {
  return isFolder ? userFiles.rmdir(path) : userFiles.unlink(path);
}

/** In a folder, a volume's key is its path. */
function volumeOf(pool: PoolDefinition, name: string, kind: string | undefined): Volume | undefined {
  if (kind !== "file" && kind !== "directory") return undefined;
  const path = join(targetOf(pool), name);
  return { pool, name, key: path, path, type: kind === "file" ? "file" : "dir" };
}

/** A link is the one way to give a name that fails if the name is taken. Folders, and some file systems, have none. */
async function renameToFreeName(from: string, to: string): Promise<boolean> {
  try {
    await userFiles.link(from, to);
  } catch (error) {
    if (hasCode(error, "EEXIST") || (await userFiles.lstat(to).catch(ifMissing))) return false;
    await userFiles.rename(from, to);
    return true;
  }
  return true;
}

/** The files in a folder. They are read when they are asked for, so they are never out of date. */
function fileVolumes(): VolumeStore {
  async function find(pool: PoolDefinition, name: string): Promise<Volume | undefined> {
    if (!isEntryName(name)) return undefined;
    const path = join(targetOf(pool), name);
    const stats = await userFiles
      .stat(path)
      .catch((error: unknown) =>
        hasCode(error, "ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG")
          ? undefined
          : failedAt(`cannot stat file '${path}'`, path, 0)(error),
      );
    return volumeOf(pool, name, kindOf(stats));
  }

  return {
    type: "file",
    pathFor: (pool, name) => join(targetOf(pool), name),
    formats: FILE_FORMATS,
    find,

    async list(pool) {
      const volumes: Volume[] = [];
      for (const entry of await entriesOf(targetOf(pool))) {
        if (!isEntryName(entry.name)) continue;
        // A link that leads nowhere, or a name that is not UTF-8, is no volume, and no reason to hide the others.
        const volume =
          entry.type === "link" || entry.name.includes("\uFFFD")
            ? await find(pool, entry.name).catch(() => undefined)
            : volumeOf(pool, entry.name, entry.type);
        if (volume) volumes.push(volume);
      }
      return volumes.sort((one, other) => (one.name < other.name ? -1 : 1));
    },

    async draft(pool, { volume, unfinished, undo }) {
      const folder = targetOf(pool);
      const [path, final] = [join(folder, unfinished), join(folder, volume.name)];
      const type = volume.type === "dir" || volume.target.format === "dir" ? "dir" : "file";
      const failed = failedAt(`cannot create path '${final}'`, folder, Permission.WRITE);
      if (await userFiles.lstat(final).catch(ifMissing).catch(failed)) throw volumeExists(volume.name);
      if (type === "dir") await userFiles.mkdir(path, { mode: 0o711 }).catch(failed);
      else await (await userFiles.open(path, "wx", 0o600).catch(failed)).close();
      undo.add(() => removeEntry(path, type === "dir").catch(ifMissing));
      if (volume.target.nocow) await setCopyOnWrite(path, false);
      async function publish(): Promise<void> {
        if (!(await renameToFreeName(path, final).catch(failed))) throw volumeExists(volume.name);
        undo.add(() => removeEntry(final, type === "dir"));
        await userFiles.unlink(path).catch(ifMissing).catch(failed);
        await userFiles.syncDirectory(folder).catch(failed);
      }
      return { path, publish };
    },

    async sweep(pool, abandoned) {
      const folder = targetOf(pool);
      for (const entry of await entriesOf(folder)) {
        if (abandoned(entry.name)) await removeEntry(join(folder, entry.name), entry.type === "directory");
      }
    },

    // A link goes without what it points to.
    async remove({ path }, wipe) {
      const failed = failedAt(`cannot remove '${path}'`, dirname(path), Permission.WRITE);
      await userFiles.access(dirname(path), constants.W_OK).catch(failed);
      await wipe();
      await removeEntry(path, (await userFiles.lstat(path).catch(failed)).isDirectory()).catch(failed);
    },
  };
}

export function directoryPools(): PoolBackend {
  return {
    check: targetOf,
    claims: (pool) => [targetOf(pool)],

    async build(pool) {
      const folder = targetOf(pool);
      await makeFolder(folder);
      await applyPermissions(folder, pool.target.permissions);
      if (pool.features?.cow !== undefined) await setCopyOnWrite(folder, pool.features.cow);
    },

    start: async (pool) => void (await entriesOf(targetOf(pool))),

    // The folder stays as it is.
    async stop() {},

    // Only an empty folder is removed.
    async delete(pool) {
      const folder = targetOf(pool);
      const failed = failedAt(`failed to remove pool '${folder}'`, dirname(folder), Permission.WRITE);
      await userFiles.rmdir(folder).catch(failed);
    },

    async survey(pool) {
      const folder = targetOf(pool);
      const failed = failedAt(`cannot statvfs path '${folder}'`, folder, 0);
      const { bsize, blocks, bfree } = await userFiles.statfs(folder).catch(failed);
      return {
        capacity: blocks * bsize,
        allocation: (blocks - bfree) * bsize,
        available: bfree * bsize,
        permissions: permissionsOf(await userFiles.stat(folder).catch(failed)),
      };
    },

    volumes: fileVolumes(),
  };
}
