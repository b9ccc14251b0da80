import type { Stats } from "node:fs";
import { dirname, join } from "node:path";
import type { Readable } from "node:stream";
import type { Logger } from "@virtbus/bus";
import { ifMissing, Permission, Rollback, userFiles } from "@virtbus/host";
import { type FsItem, type FsItemRequest, type FsPool, messageOf, virtError } from "@virtbus/protocol";
import type { Exclusion } from "../exclusion.js";
import { failedAt } from "../failures.js";
import { volumeExists } from "../pools/backend.js";
import { isEntryName, isUnfinished, unfinishedName } from "../unfinished.js";
import { type FsPools, requireName } from "./fs-pools.js";
import {
  copyTree,
  removeTree,
  requireMountedNowhere,
  requireNoMounts,
  spaceTaken,
  syncTree,
} from "./tree.js";
import { unpack } from "./unpack.js";

/** The directory trees in filesystem pools. An item appears, and goes, whole or not at all. */
export class Items {
  /** The hidden folders that are being worked on. Any other is left from a crash. */
  readonly #hidden = new Set<string>();

  constructor(
    private readonly pools: FsPools,
    private readonly exclusion: Exclusion,
    private readonly log: Logger,
  ) {}

  async list(poolName: string): Promise<FsItem[]> {
    const pool = this.pools.named(poolName);
    const items: FsItem[] = [];
    for (const name of (await this.#folders(pool)).filter(isEntryName).sort()) {
      const path = join(pool.path, name);
      items.push({ pool: pool.name, name, path, allocation: await spaceTaken(path) });
    }
    return items;
  }

  /** A link is not an item. */
  async find({ pool, name }: FsItemRequest): Promise<FsItem> {
    const item = { pool, name, path: join(this.pools.named(pool).path, name) };
    if (isEntryName(name) && (await this.#stat(item))?.isDirectory()) return item;
    throw virtError("NO_STORAGE_VOL", `no item with matching name '${name}' in filesystem pool '${pool}'`);
  }

  create(request: FsItemRequest): Promise<FsItem> {
    return this.#createWith(request, async () => {});
  }

  async clone(source: FsItemRequest, target: FsItemRequest): Promise<FsItem> {
    const { path } = await this.find(source);
    if (path === this.#place(target).path) throw volumeExists(target.name);
    return this.#createWith(target, (folder) =>
      this.exclusion.whileCopying(path, async () => {
        await requireNoMounts(path);
        await copyTree(path, folder);
        await syncTree(folder);
      }),
    );
  }

  /** `begin` is called once the archive is wanted. */
  fill(request: FsItemRequest, archive: Readable, begin: () => void): Promise<void> {
    const item = this.#place(request);
    const fill = (): Promise<void> =>
      this.#build(item, async (folder) => {
        begin();
        await unpack(archive, folder);
        await syncTree(folder);
      });
    return this.exclusion.inTurn(item.path, "fill", async () => {
      const stats = await this.#stat(item);
      if (!stats) return fill();
      if (!stats.isDirectory() || (await userFiles.readdir(item.path)).length > 0)
        throw virtError(
          "OPERATION_INVALID",
          `item '${item.name}' is not empty. Only a new or empty item can be filled`,
        );
      await requireMountedNowhere(item.path);
      return this.exclusion.withoutGuests(item.path, "fill", fill);
    });
  }

  async delete(request: FsItemRequest): Promise<void> {
    const { path } = await this.find(request);
    using hidden = this.#hide(dirname(path));
    const requireUnmounted = async (): Promise<void> => {
      await requireNoMounts(path);
      await requireMountedNowhere(path);
    };
    const hide = async (): Promise<void> => {
      await userFiles
        .renameDurably(path, hidden.path)
        .catch(failedAt(`cannot remove '${path}'`, dirname(path), Permission.WRITE));
    };
    await this.exclusion.inTurn(path, "delete", () =>
      this.exclusion.withoutGuests(path, "delete", hide, requireUnmounted),
    );
    // The item has gone by now. What is left of it is swept at the next start.
    await removeTree(hidden.path).catch((error: unknown) =>
      this.log.warn(`not all of '${path}' was removed: ${messageOf(error)}`),
    );
  }

  /** Removes what a crash left half made or half removed. */
  async sweep(pool: FsPool): Promise<void> {
    try {
      const busy = new Set(this.#hidden);
      const paths = (await this.#folders(pool)).filter(isUnfinished).map((name) => join(pool.path, name));
      for (const path of paths.filter((one) => !busy.has(one) && !this.#hidden.has(one)))
        await removeTree(path);
    } catch (error) {
      this.log.warn(`filesystem pool ${pool.name}: ${messageOf(error)}`);
    }
  }

  #place({ pool, name }: FsItemRequest): FsItem {
    requireName(name);
    return { pool, name, path: join(this.pools.named(pool).path, name) };
  }

  #stat({ path }: FsItem): Promise<Stats | undefined> {
    return userFiles
      .lstat(path)
      .catch(ifMissing)
      .catch(failedAt(`cannot stat '${path}'`, path, 0));
  }

  async #folders({ path }: FsPool): Promise<string[]> {
    const entries = await userFiles
      .entries(path)
      .catch(failedAt(`cannot open directory '${path}'`, path, Permission.READ));
    return entries.filter(({ type }) => type === "directory").map(({ name }) => name);
  }

  #hide(folder: string): { path: string } & Disposable {
    const path = join(folder, unfinishedName());
    this.#hidden.add(path);
    return { path, [Symbol.dispose]: () => void this.#hidden.delete(path) };
  }

  #createWith(request: FsItemRequest, fill: (folder: string) => Promise<void>): Promise<FsItem> {
    const item = this.#place(request);
    return this.exclusion.inTurn(item.path, "create", async () => {
      if (await this.#stat(item)) throw volumeExists(item.name);
      await this.#build(item, fill);
      return item;
    });
  }

  /** The rename can take the place of an empty folder, and of nothing else. */
  async #build({ path }: FsItem, fill: (folder: string) => Promise<void>): Promise<void> {
    const failed = failedAt(`cannot create path '${path}'`, dirname(path), Permission.WRITE);
    using hidden = this.#hide(dirname(path));
    await using undo = new Rollback(this.log);
    await userFiles.mkdir(hidden.path).catch(failed);
    undo.add(() => removeTree(hidden.path));
    await userFiles.chmod(hidden.path, 0o755).catch(failed);
    await fill(hidden.path);
    await userFiles.renameDurably(hidden.path, path).catch(failed);
    undo.keep();
  }
}
