// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import type { AuditTrail, ServiceContext } from "@virtbus/bus";
import { Descriptor, hostNameOf, spawnDetached, tryLock } from "@virtbus/host";
import { type LockOwner, messageOf } from "@virtbus/protocol";
import type { LockTable } from "../lock-table.js";
import { FENCE_PROGRAM, RENEWER_PROGRAM } from "../programs.js";
import { Renewer } from "../renewer/client.js";
import type { GuestLease, RenewerReport } from "../renewer/messages.js";
import {
  Deadline,
  expiryReason,
  FENCE_POLL_MS,
  kill,
  now,
  readDeadlines,
  removeDeadline,
  watcherLock,
} from "./deadlines.js";

/** lockd renews a lease itself when the renewer has missed this many, as while that starts. */
const MISSED_RENEWALS = 3;
const RESPAWN_MS = 2000;

/**
 * Stops each highly available guest when its lease runs out. It keeps two processes beside us: the renewer,
 * which goes on while we stall, and the fence, which stops the guests when we and the renewer are dead.
 */
export class Fences {
  /** By token. */
  readonly #deadlines = new Map<string, Deadline>();
  readonly #stopped = new Set<string>();
  readonly #folder: string;
  readonly #renewer: Renewer;
  #timer: NodeJS.Timeout | undefined;
  #spawnedAt = -RESPAWN_MS;

  constructor(
    private readonly context: ServiceContext,
    private readonly table: LockTable,
    private readonly audit: AuditTrail,
    readonly leaseMs: number,
  ) {
    const { bus, layout, log } = context;
    const folder = join(layout.run, "fence");
    this.#folder = folder;
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    const settings = { layout, folder, host: bus.host, hostName: hostNameOf(layout), leaseMs };
    this.#renewer = new Renewer(RENEWER_PROGRAM, settings, log, (report) => this.#hear(report));
    for (const [token, { at }] of readDeadlines(folder)) {
      if (table.standing(token)) this.#merge(token, at);
      else removeDeadline(folder, token);
    }
  }

  /** Whether lockd must renew the lease itself. */
  isDue(token: string): boolean {
    return this.#deadlines.get(token)?.isDue(MISSED_RENEWALS) ?? true;
  }

  /** Call before a renewal is sent, and call the result when it has been acknowledged. */
  renewing(token: string): () => void {
    const at = now() + this.leaseMs;
    return () => {
      if (!this.#deadlines.get(token)?.hasPassed) this.#merge(token, at);
    };
  }

  /** Has the renewer look after a lease that has been acknowledged. */
  keepRenewed(lease: GuestLease): void {
    const deadline = this.#deadlines.get(lease.owner.token);
    if (deadline) this.#renewer.renew(lease, deadline);
  }

  /** Call before the lease is taken out of the store. The deadline stays until it is lifted. */
  stopRenewing(token: string): Promise<void> {
    return this.#renewer.drop(token);
  }

  /** The run may have got its process. */
  follow(token: string): void {
    if (this.#deadlines.has(token)) this.#merge(token, 0);
  }

  stop(token: string, why: string): void {
    const { owner, process } = this.table.standing(token) ?? {};
    if (!owner || !process) return;
    kill(process);
    this.#record(owner, why);
  }

  lift(token: string): void {
    this.#stopped.delete(token);
    if (this.#deadlines.delete(token)) removeDeadline(this.#folder, token);
    if (this.#deadlines.size === 0) this.close();
  }

  liftAll(): void {
    this.#renewer.close();
    for (const token of this.#deadlines.keys()) this.lift(token);
  }

  /** The fence goes on. */
  close(): void {
    this.#renewer.close();
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #hear(report: RenewerReport): void {
    if (report.kind === "fenced") this.#record(report.owner, report.why);
    if (report.kind === "renewed" && this.#deadlines.has(report.token)) this.#merge(report.token, report.at);
  }

  #record({ name, uuid, token }: LockOwner, why: string): void {
    if (this.#stopped.has(token)) return;
    this.#stopped.add(token);
    this.context.log.error(`${why}, so it is stopped`);
    this.audit.record({
      caller: { name: "lockd" },
      action: "fence",
      kind: "domain",
      name,
      uuid,
      detail: why,
    });
  }

  #merge(token: string, at: number): void {
    const deadline = this.#deadlines.get(token) ?? new Deadline(this.#folder, token, this.leaseMs);
    deadline.merge(at, this.table.standing(token)?.process);
    this.#deadlines.set(token, deadline);
    this.#renewer.update(token);
    this.#timer ??= setInterval(() => this.#check(), FENCE_POLL_MS);
    this.#check();
  }

  #check(): void {
    let watched = false;
    for (const [token, deadline] of this.#deadlines) {
      const { owner, process } = this.table.standing(token) ?? {};
      if (!deadline.hasPassed) watched ||= process !== undefined;
      else if (owner) this.stop(token, expiryReason(owner.name, this.leaseMs));
    }
    if (watched) this.#keepWatcher();
    this.#renewer.keepRunning();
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
      spawnDetached([process.execPath, FENCE_PROGRAM, this.#folder], {}, [
        nothing.fd,
        nothing.fd,
        nothing.fd,
      ]);
    } catch (error) {
      this.context.log.error(
        `highly available guests would not be stopped without lockd: ${messageOf(error)}`,
      );
    }
  }
}
