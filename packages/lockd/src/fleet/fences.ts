import { mkdirSync } from "node:fs";
import { join } from "node:path";
import type { AuditTrail, ServiceContext } from "@virtbus/bus";
import { Descriptor, spawnDetached, tryLock } from "@virtbus/host";
import { messageOf } from "@virtbus/protocol";
import type { LockTable } from "../lock-table.js";
import {
  FENCE_POLL_MS,
  kill,
  now,
  readDeadlines,
  removeDeadline,
  watcherLock,
  writeDeadline,
} from "./deadlines.js";

/** A lease is renewed this many times within its length. */
const RENEWALS = 7;
const RESPAWN_MS = 2000;

/** Stops each highly available guest when its lease runs out, and keeps a process beside us that would do the same. */
export class Fences {
  /** By token. One that has passed is never moved again. */
  readonly #deadlines = new Map<string, number>();
  readonly #stopped = new Set<string>();
  readonly #folder: string;
  #timer: NodeJS.Timeout | undefined;
  #spawnedAt = -RESPAWN_MS;

  constructor(
    private readonly context: ServiceContext,
    private readonly table: LockTable,
    private readonly audit: AuditTrail,
    readonly leaseMs: number,
    /** The path of fence.mjs. */
    private readonly program: string,
  ) {
    this.#folder = join(context.layout.run, "fence");
    mkdirSync(this.#folder, { recursive: true, mode: 0o700 });
    for (const [token, { at }] of readDeadlines(this.#folder)) {
      if (table.standing(token)) this.#set(token, at);
      else removeDeadline(this.#folder, token);
    }
  }

  isDue(token: string): boolean {
    return (this.#deadlines.get(token) ?? 0) - now() < this.leaseMs * (1 - 1 / RENEWALS);
  }

  /** Call before a renewal is sent, and call the result when it has been acknowledged. */
  renewing(token: string): () => void {
    const at = now() + this.leaseMs;
    return () => {
      if (now() < (this.#deadlines.get(token) ?? at)) this.#set(token, at);
    };
  }

  /** The run may have got its process. */
  follow(token: string): void {
    const at = this.#deadlines.get(token);
    if (at !== undefined) this.#set(token, at);
  }

  stop(token: string, why: string): void {
    const { owner, process } = this.table.standing(token) ?? {};
    if (!owner || !process) return;
    kill(process);
    if (this.#stopped.has(token)) return;
    this.#stopped.add(token);
    this.context.log.error(`${why}, so it is stopped`);
    this.audit.record({
      caller: { name: "lockd" },
      action: "fence",
      kind: "domain",
      name: owner.name,
      uuid: owner.uuid,
      detail: why,
    });
  }

  lift(token: string): void {
    this.#stopped.delete(token);
    if (this.#deadlines.delete(token)) removeDeadline(this.#folder, token);
    if (this.#deadlines.size === 0) this.close();
  }

  liftAll(): void {
    for (const token of this.#deadlines.keys()) this.lift(token);
  }

  /** The other process goes on. */
  close(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #set(token: string, at: number): void {
    const process = this.table.standing(token)?.process;
    // If this fails, the deadline stays where the other process has it.
    if (process) writeDeadline(this.#folder, token, { process, at });
    this.#deadlines.set(token, at);
    this.#timer ??= setInterval(() => this.#check(), FENCE_POLL_MS);
    this.#check();
  }

  #check(): void {
    let watched = false;
    for (const [token, at] of this.#deadlines) {
      const { owner, process } = this.table.standing(token) ?? {};
      if (now() >= at)
        this.stop(token, `the lease of '${owner?.name}' could not be renewed for ${this.leaseMs / 1000} s`);
      else watched ||= process !== undefined;
    }
    if (watched) this.#keepWatcher();
  }

  /** One that an earlier lockd started holds the lock, and is left to it. */
  #keepWatcher(): void {
    if (now() - this.#spawnedAt < RESPAWN_MS) return;
    const free = tryLock(watcherLock(this.#folder));
    if (!free) return;
    free[Symbol.dispose]();
    this.#spawnedAt = now();
    try {
      using nothing = Descriptor.open("/dev/null", "r+");
      spawnDetached([process.execPath, this.program, this.#folder], {}, [nothing.fd, nothing.fd, nothing.fd]);
    } catch (error) {
      this.context.log.error(
        `highly available guests would not be stopped without lockd: ${messageOf(error)}`,
      );
    }
  }
}
