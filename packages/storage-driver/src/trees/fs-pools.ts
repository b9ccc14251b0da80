import { randomUUID } from "node:crypto";
import { dirname, isAbsolute, join, resolve } from "node:path";
import type { ServiceContext } from "@virtbus/bus";
import { checkName } from "@virtbus/conf";
import { ownUid, Permission, RecordStore, Turns, userFiles } from "@virtbus/host";
import { type FsPool, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { failedAt } from "../failures.js";
import { makeFolder } from "../pools/dir.js";
import { isEntryName } from "../unfinished.js";

const PoolRecord = v.object({ name: v.string(), uuid: v.string(), path: v.string() });

export function requireName(name: string): void {
  checkName(name);
  if (!isEntryName(name)) throw virtError("INVALID_ARG", `'${name}' cannot be the name of a pool or an item`);
}

/** Items can hold set-user-ID programs and device nodes, which nobody else may reach. Returns the folder's real path. */
async function makePrivateFolder(path: string): Promise<string> {
  const failed = failedAt(`cannot create path '${path}'`, dirname(path), Permission.WRITE);
  await makeFolder(path);
  const { mode, uid } = await userFiles.stat(path).catch(failed);
  if (uid !== ownUid()) throw virtError("OPERATION_INVALID", `'${path}' belongs to another user`);
  if (mode & 0o077) {
    if ((await userFiles.readdir(path).catch(failed)).length > 0)
      throw virtError(
        "OPERATION_INVALID",
        `'${path}' is in use and open to other users. To make it a pool, give it mode 0700`,
      );
    await userFiles.chmod(path, 0o700).catch(failed);
  }
  return userFiles.realpath(path);
}

/** The filesystem pools of a host. One is a folder, and is neither started nor stopped. */
export class FsPools {
  readonly #store: RecordStore<FsPool>;
  readonly #byName: Map<string, FsPool>;
  readonly #home: string;
  readonly #turns = new Turns();

  constructor({ layout, log }: ServiceContext) {
    this.#home = join(layout.state, "fspools", "trees");
    this.#store = new RecordStore(join(layout.state, "fspools", "definitions"), PoolRecord);
    this.#byName = new Map([...this.#store.load(log).values()].map((pool) => [pool.name, pool]));
  }

  all(): FsPool[] {
    return [...this.#byName.values()].sort((one, other) => one.name.localeCompare(other.name));
  }

  named(name: string): FsPool {
    const pool = this.#byName.get(name);
    if (!pool) throw virtError("NO_STORAGE_POOL", `no filesystem pool with matching name '${name}'`);
    return pool;
  }

  async create(name: string, wanted: string = join(this.#home, name)): Promise<FsPool> {
    requireName(name);
    if (!isAbsolute(wanted)) throw virtError("INVALID_ARG", `the pool's path '${wanted}' must be absolute`);
    const requireApart = (path: string): void => {
      const rival = this.all().find(
        (other) => `${path}/`.startsWith(`${other.path}/`) || other.path.startsWith(`${path}/`),
      );
      if (rival) throw virtError("OPERATION_FAILED", `Storage source conflict with pool: '${rival.name}'`);
    };
    const requireFree = (path: string): void => {
      if (this.#byName.has(name))
        throw virtError("OPERATION_FAILED", `filesystem pool '${name}' already exists`);
      requireApart(path);
    };
    requireFree(resolve(wanted));
    // Outside the turn, so that a folder on a mount that hangs holds up no other pool.
    const path = await makePrivateFolder(wanted);
    return this.#turns.run("pools", async () => {
      requireFree(path);
      const pool = { name, uuid: randomUUID(), path };
      await this.#store.write(pool.uuid, pool);
      this.#byName.set(name, pool);
      return pool;
    });
  }

  forget(name: string): Promise<void> {
    return this.#turns.run("pools", async () => {
      await this.#store.remove(this.named(name).uuid);
      this.#byName.delete(name);
    });
  }
}
