import { createHash, randomUUID } from "node:crypto";
import { lstat, open, rm, rmdir, stat, unlink } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { Logger } from "@virtbus/bus";
import { type PoolDefinition, type VolumeDefinition, volumeXml } from "@virtbus/conf";
import {
  failedTo,
  ifMissing,
  inspectImage,
  RecordStore,
  Rollback,
  renameDurably,
  run,
  sniffFormat,
  Turns,
} from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import * as v from "valibot";
import {
  applyPermissions,
  folderOf,
  isUnfinished,
  listFolder,
  permissionsOf,
  unfinishedName,
} from "./directory-pool.js";

/** A volume that we made. `unfinished` is its file until it is whole. */
const Made = v.object({ path: v.string(), format: v.string(), inode: v.number(), unfinished: v.string() });
type Made = v.InferOutput<typeof Made>;

const CREATE_TIMEOUT_MS = 3_500_000;

const keyOf = (path: string): string => createHash("sha256").update(path).digest("hex").slice(0, 32);
const inBytes = (bytes: number): { unit: string; bytes: number } => ({ unit: "bytes", bytes });

/** qemu-img's arguments before the file's name. */
function createOptions(
  { target, backingStore, capacity, allocation = capacity }: VolumeDefinition,
  withMetadata: boolean,
): string[] {
  const { format = "raw", compat, features } = target;
  const full = capacity !== undefined && (allocation?.bytes ?? 0) >= capacity.bytes;
  if (format === "raw") {
    if (backingStore) throw virtError("CONFIG_UNSUPPORTED", "backing storage not supported for raw volumes");
    return ["-f", format, "-o", `preallocation=${full ? "falloc" : "off"}`];
  }
  if (format !== "qcow2")
    throw virtError(
      "CONFIG_UNSUPPORTED",
      `virtbus does not support /volume/target/format/@type = '${format}'`,
    );
  const preallocation = withMetadata && !backingStore ? (full ? "falloc" : "metadata") : "off";
  const options = `compat=${compat ?? "1.1"},lazy_refcounts=${features?.lazyRefcounts ? "on" : "off"},preallocation=${preallocation}`;
  return [
    "-f",
    format,
    "-o",
    options,
    ...(backingStore ? ["-b", backingStore.path, "-F", backingStore.format ?? "raw"] : []),
  ];
}

/** The files in directory pools. They are read when they are asked for, so they are never out of date. */
export class Volumes {
  readonly #store: RecordStore<Made>;
  readonly #made: Map<string, Made>;
  readonly #turns = new Turns();

  constructor(
    directory: string,
    private readonly log: Logger,
  ) {
    this.#store = new RecordStore(directory, Made);
    this.#made = this.#store.load(log);
  }

  /** Removes what a crash left half made. */
  async recover(): Promise<void> {
    for (const { unfinished } of this.#made.values()) {
      await rm(unfinished, { force: true }).catch((err: unknown) =>
        this.log.warn({ err }, `cannot remove ${unfinished}`),
      );
    }
  }

  async names(pool: PoolDefinition): Promise<string[]> {
    const names = (await listFolder(pool)).sort();
    const found = await Promise.all(names.map((name) => this.has(pool, name)));
    return names.filter((_, index) => found[index]);
  }

  async has(pool: PoolDefinition, name: string): Promise<boolean> {
    if (/^\.{0,2}$|\//.test(name) || isUnfinished(name)) return false;
    const stats = await stat(join(folderOf(pool), name)).catch(() => undefined);
    return stats !== undefined && (stats.isFile() || stats.isDirectory());
  }

  async describe(
    name: string,
    path: string,
  ): Promise<VolumeDefinition & { capacity: { bytes: number }; allocation: { bytes: number } }> {
    const stats = await stat(path).catch(failedTo(`cannot stat file '${path}'`));
    const common = { name, key: path, target: { path, permissions: permissionsOf(stats) } };
    if (stats.isDirectory()) {
      return {
        ...common,
        type: "dir",
        capacity: inBytes(0),
        allocation: inBytes(0),
        target: { ...common.target, format: "dir" },
      };
    }
    // A guest can make its raw disk look like any image, so the format that we gave a volume is the one that counts.
    const made = this.#made.get(keyOf(path));
    const format = made?.inode === stats.ino ? made.format : await sniffFormat(path);
    const image = await inspectImage(path, format).catch(() => undefined);
    return {
      ...common,
      type: "file",
      capacity: inBytes(Math.min(image?.capacity ?? stats.size, Number.MAX_SAFE_INTEGER)),
      allocation: inBytes(stats.blocks * 512),
      physical: inBytes(stats.size),
      target: { ...common.target, format, compat: image?.compat },
      backingStore: image?.backing,
    };
  }

  /** The volume appears whole or not at all, and never in the place of another file. */
  create(pool: PoolDefinition, volume: VolumeDefinition, withMetadata: boolean): Promise<void> {
    const { name, capacity, backingStore, target } = volume;
    volumeXml.requireModelled(volume);
    if (!capacity && !backingStore) throw virtError("XML_ERROR", "missing capacity element");
    const options = createOptions(volume, withMetadata);
    const path = join(folderOf(pool), name);
    const failed = failedTo(`cannot create path '${path}'`);
    const requireFree = async (): Promise<void> => {
      if (await lstat(path).catch(ifMissing).catch(failed))
        throw virtError("STORAGE_VOL_EXIST", `'${name}' exists already`);
    };
    return this.#turns.run(path, async () => {
      await requireFree();
      const unfinished = join(dirname(path), unfinishedName(randomUUID()));
      await using undo = new Rollback(this.log);
      await using file = await open(unfinished, "wx", 0o600).catch(failed);
      undo.add(() => rm(unfinished, { force: true }));
      const made = { path, format: target.format ?? "raw", inode: (await file.stat()).ino, unfinished };
      await this.#store.write(keyOf(path), made);
      this.#made.set(keyOf(path), made);
      undo.add(() => this.#forget(path));
      const size = capacity ? [String(capacity.bytes)] : [];
      await run("qemu-img", ["create", "-q", ...options, "--", unfinished, ...size], {
        timeoutMs: CREATE_TIMEOUT_MS,
      });
      await applyPermissions(unfinished, target.permissions);
      await file.sync().catch(failed);
      await requireFree();
      await renameDurably(unfinished, path).catch(failed);
      undo.keep();
    });
  }

  async note(path: string, format: string): Promise<void> {
    const stats = await stat(path).catch(ifMissing);
    const known = this.#made.get(keyOf(path));
    if (!stats || (known?.inode === stats.ino && known.format === format)) return;
    const made = { path, format, inode: stats.ino, unfinished: "" };
    await this.#store.write(keyOf(path), made);
    this.#made.set(keyOf(path), made);
  }

  delete(path: string): Promise<void> {
    return this.#turns.run(path, async () => {
      const remove = (await lstat(path)).isDirectory() ? rmdir : unlink;
      await remove(path).catch(failedTo(`cannot remove '${path}'`));
      await this.#forget(path);
    });
  }

  async #forget(path: string): Promise<void> {
    if (this.#made.delete(keyOf(path))) await this.#store.remove(keyOf(path));
  }
}
