import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Bus, Peer } from "@virtbus/bus";
import { identify, O_PATH, toProcessRef, userFiles } from "@virtbus/host";
import { JobQueue } from "@virtbus/lifecycle";
import { isVirtError, LockMode, type LockOwner, Locks, virtError } from "@virtbus/protocol";
import { failedAt } from "./failures.js";
import type { GuestFiles } from "./guest-files.js";
import type { Destruction } from "./guest-needs.js";

/** Long enough for lockd to restart, or for an upload that was broken off to let go. */
const PATIENCE_MS = 5000;
const RETRY_MS = 500;

/** Keeps a change to a volume or an item apart from other changes, from copies of it, and from guests. */
export class Exclusion {
  readonly #lockd: Peer;
  readonly #queues = new Map<string, JobQueue>();
  readonly #copies = new Set<{ path: string }>();

  constructor(
    bus: Bus,
    readonly guestFiles: GuestFiles,
  ) {
    this.#lockd = bus.peer("lockd");
  }

  /** For a change that a running guest can bear. */
  async inTurn<T>(path: string, task: string, work: () => Promise<T>): Promise<T> {
    const queue = this.#queues.get(path) ?? new JobQueue();
    this.#queues.set(path, queue);
    try {
      return await queue.run(task, work, PATIENCE_MS);
    } finally {
      if (!queue.busy) this.#queues.delete(path);
    }
  }

  /** For a change that destroys data. No guest needs the file, and none can start on it meanwhile. */
  alone<T>(path: string, task: Destruction, work: () => Promise<T>): Promise<T> {
    return this.inTurn(path, task, () => this.withoutGuests(path, task, work));
  }

  /** The same, for one that has its turn already. `check` may refuse it before the hypervisors are asked. */
  async withoutGuests<T>(
    path: string,
    task: Destruction,
    work: () => Promise<T>,
    check?: () => Promise<void>,
  ): Promise<T> {
    if ([...this.#copies].some((copy) => copy.path === path))
      throw virtError("OPERATION_INVALID", `'${path}' is still in use: it is being cloned`);
    // lockd knows a file by its inode, which must not go to a new file while we hold the lock.
    await using _inode = await userFiles.open(path, O_PATH).catch(failedAt(`cannot open '${path}'`, path, 0));
    await using _lock = await this.#lock(path, task);
    await check?.();
    await this.guestFiles.requireUnneeded(path, task);
    return await work();
  }

  /** Any number of copies can be taken side by side. */
  async whileCopying<T>(path: string, work: () => Promise<T>): Promise<T> {
    const copy = { path };
    try {
      await this.inTurn(path, "clone", async () => this.#copies.add(copy));
      return await work();
    } finally {
      this.#copies.delete(copy);
    }
  }

  async #lock(name: string, task: string): Promise<AsyncDisposable> {
    const owner = { driver: "storage-driver", name: task, uuid: "", token: randomUUID() };
    const self = identify(process.pid);
    const request = {
      owner,
      resources: [{ name, mode: LockMode.EXCLUSIVE }],
      process: self && toProcessRef(self),
    };
    await this.#lockd
      .call(Locks.locksAcquire, request, { patienceMs: PATIENCE_MS })
      .catch((error: unknown) => {
        // lockd may have granted it before it fell silent.
        if (isVirtError(error, "OPERATION_TIMEOUT")) void this.#release(owner);
        throw error;
      });
    return { [Symbol.asyncDispose]: () => this.#release(owner) };
  }

  /** It does not fail: while lockd is away, it goes on trying. */
  async #release(owner: LockOwner): Promise<void> {
    await this.#lockd.call(Locks.locksReleaseAll, { owner }).catch(() => {
      void sleep(RETRY_MS, undefined, { ref: false }).then(() => this.#release(owner));
    });
  }
}
