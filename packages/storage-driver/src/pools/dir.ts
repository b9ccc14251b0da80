import type { Dirent, Stats } from "node:fs";
import { link, lstat, mkdir, open, readdir, rename, rm, rmdir, stat, statfs, unlink } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { PoolDefinition } from "@virtbus/conf";
import { failedTo, hasCode, ifMissing, Permission, runToEnd, syncDirectory } from "@virtbus/host";
import { failedAt } from "../failures.js";
import type { Lanes } from "../lanes.js";
import { isEntryName } from "../unfinished.js";
import { FILE_FORMATS } from "../volumes/image-options.js";
import { type PoolBackend, targetOf, type Volume, type VolumeStore, volumeExists } from "./backend.js";
import { applyPermissions, permissionsOf } from "./permissions.js";

/** Only btrfs copies on write, and only it takes the request not to. */
export async function setCopyOnWrite(path: string, wanted: boolean): Promise<void> {
  await runToEnd("chattr", [wanted ? "-C" : "+C", path]);
}

function entriesOf(folder: string): Promise<Dirent[]> {
  return readdir(folder, { withFileTypes: true }).catch(
    failedAt(`cannot open directory '${folder}'`, folder, Permission.READ),
  );
}

/** In a folder, a volume's key is its path. */
function volumeOf(pool: PoolDefinition, name: string, kind: Dirent | Stats | undefined): Volume | undefined {
  const type = kind?.isFile() ? "file" : kind?.isDirectory() ? "dir" : undefined;
  const path = join(targetOf(pool), name);
  return type && { pool, name, key: path, path, type };
}

/** A link is the one way to give a name that fails if the name is taken. Folders, and some file systems, have none. */
async function renameToFreeName(from: string, to: string): Promise<boolean> {
  try {
    await link(from, to);
  } catch (error) {
    if (hasCode(error, "EEXIST") || (await lstat(to).catch(ifMissing))) return false;
    await rename(from, to);
    return true;
  }
  await unlink(from);
  return true;
}

/** The files in a folder. They are read when they are asked for, so they are never out of date. */
function fileVolumes(lanes: Lanes): VolumeStore {
  async function find(pool: PoolDefinition, name: string): Promise<Volume | undefined> {
    if (!isEntryName(name)) return undefined;
    const path = join(targetOf(pool), name);
    const stats = await lanes.run(targetOf(pool), () =>
      stat(path).catch((error: unknown) =>
        hasCode(error, "ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG")
          ? undefined
          : failedAt(`cannot stat file '${path}'`, path, 0)(error),
      ),
    );
    return volumeOf(pool, name, stats);
  }

  return {
    type: "file",
    pathFor: (pool, name) => join(targetOf(pool), name),
    formats: FILE_FORMATS,
    find,

    async list(pool) {
      const volumes: Volume[] = [];
      for (const entry of await lanes.run(targetOf(pool), () => entriesOf(targetOf(pool)))) {
        if (!isEntryName(entry.name)) continue;
        // A link that leads nowhere, or a name that is not UTF-8, is no volume, and no reason to hide the others.
        const volume =
          entry.isSymbolicLink() || entry.name.includes("\uFFFD")
            ? await find(pool, entry.name).catch(() => undefined)
            : volumeOf(pool, entry.name, entry);
        if (volume) volumes.push(volume);
      }
      return volumes.sort((one, other) => (one.name < other.name ? -1 : 1));
    },

    async draft(pool, { volume, unfinished, undo }) {
      const folder = targetOf(pool);
      const [path, final] = [join(folder, unfinished), join(folder, volume.name)];
      const type = volume.type === "dir" || volume.target.format === "dir" ? "dir" : "file";
      const failed = failedAt(`cannot create path '${final}'`, folder, Permission.WRITE);
      await lanes.run(folder, async () => {
        if (await lstat(final).catch(ifMissing).catch(failed)) throw volumeExists(volume.name);
        if (type === "dir") await mkdir(path, 0o711).catch(failed);
        else await (await open(path, "wx", 0o600).catch(failed)).close();
      });
      undo.add(() => (type === "dir" ? rmdir(path).catch(ifMissing) : rm(path, { force: true })));
      if (volume.target.nocow) await setCopyOnWrite(path, false);
      async function publish(): Promise<void> {
        if (!(await renameToFreeName(path, final).catch(failed))) throw volumeExists(volume.name);
        await syncDirectory(folder).catch(failed);
      }
      return { path, publish };
    },

    async sweep(pool, abandoned) {
      const folder = targetOf(pool);
      for (const entry of await lanes.run(folder, () => entriesOf(folder))) {
        if (abandoned(entry.name)) await (entry.isDirectory() ? rmdir : unlink)(join(folder, entry.name));
      }
    },

    // A folder goes only if it is empty, and a link goes without what it points to.
    async remove({ path }) {
      const failed = failedAt(`cannot remove '${path}'`, dirname(path), Permission.WRITE);
      await ((await lstat(path).catch(failed)).isDirectory() ? rmdir : unlink)(path).catch(failed);
    },
  };
}

export function directoryPools(lanes: Lanes): PoolBackend {
  const inFolder = <T>(pool: PoolDefinition, task: (folder: string) => Promise<T>): Promise<T> =>
    lanes.run(targetOf(pool), () => task(targetOf(pool)));

  return {
    check: targetOf,
    claims: (pool) => [targetOf(pool)],

    build: (pool) =>
      inFolder(pool, async (folder) => {
        await mkdir(folder, { recursive: true, mode: 0o711 }).catch(
          failedAt(`cannot create path '${folder}'`, dirname(folder), Permission.WRITE),
        );
        await applyPermissions(folder, pool.target.permissions);
        if (pool.features?.cow !== undefined) await setCopyOnWrite(folder, pool.features.cow);
      }),

    start: async (pool) => void (await inFolder(pool, entriesOf)),

    // The folder stays as it is.
    async stop() {},

    // Only an empty folder is removed.
    delete: (pool) =>
      inFolder(pool, (folder) =>
        rmdir(folder).catch(failedAt(`failed to remove pool '${folder}'`, dirname(folder), Permission.WRITE)),
      ),

    survey: (pool) =>
      inFolder(pool, async (folder) => {
        const failed = failedTo(`cannot statvfs path '${folder}'`);
        const { bsize, blocks, bfree } = await statfs(folder).catch(failed);
        const permissions = permissionsOf(await stat(folder).catch(failed));
        return {
          capacity: blocks * bsize,
          allocation: (blocks - bfree) * bsize,
          available: bfree * bsize,
          permissions,
        };
      }),

    volumes: fileVolumes(lanes),
  };
}
