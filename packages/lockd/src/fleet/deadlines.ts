// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { uptime } from "node:os";
import { join } from "node:path";
import { formatRecord, ProcessIdentity, recordIfPresent, WatchedProcess } from "@virtbus/host";
import * as v from "valibot";

/** When a process must be gone, by `now`. The files mean nothing after a reboot, so they are not synced. */
const DeadlineRecord = v.object({ process: ProcessIdentity, at: v.number() });
type DeadlineRecord = v.InferOutput<typeof DeadlineRecord>;

export const FENCE_POLL_MS = 200;
/** A lease is renewed this many times within its length. */
export const RENEWALS = 7;

/** Milliseconds since the boot. It is the same in every process, cannot be set, and goes on while the machine sleeps. */
export const now = (): number => uptime() * 1000;

/** Whoever holds this file's lock watches the folder. */
export const watcherLock = (folder: string): string => join(folder, "lock");

const fileOf = (folder: string, token: string): string => join(folder, `${token}.json`);

/**
 * When one run of a highly available guest must be gone. lockd and the renewer both move it, and share it
 * through its file once the run has a process. Neither moves one that has passed.
 */
export class Deadline {
  readonly #file: string;
  #at = 0;
  #process: ProcessIdentity | undefined;

  constructor(
    folder: string,
    token: string,
    private readonly leaseMs: number,
  ) {
    this.#file = fileOf(folder, token);
  }

  get at(): number {
    return this.#at;
  }

  get process(): ProcessIdentity | undefined {
    return this.#process;
  }

  get hasPassed(): boolean {
    return this.#hasLessThan(0);
  }

  /** Whether this many renewals are due and not yet acknowledged. */
  isDue(renewals: number): boolean {
    return this.#hasLessThan(this.leaseMs * (1 - renewals / RENEWALS));
  }

  /** Call before a renewal is sent, and call the result when it has been acknowledged. */
  renewing(): () => void {
    const at = now() + this.leaseMs;
    return () => {
      if (!this.hasPassed) this.merge(at, this.#process);
    };
  }

  /** Takes in a deadline that a renewal has earned, and the run's process if it has one by now. */
  merge(at: number, guest: ProcessIdentity | undefined): void {
    const latest = Math.max(at, this.#at, this.#stored());
    this.#process = guest ?? this.#process;
    // If this fails, the deadline stays where the other processes have it.
    if (this.#process) {
      const draft = `${this.#file}.${process.pid}`;
      writeFileSync(draft, formatRecord({ process: this.#process, at: latest }));
      renameSync(draft, this.#file);
    }
    this.#at = latest;
  }

  /** The file is only read before the answer would be yes. */
  #hasLessThan(ms: number): boolean {
    if (this.#at - now() <= ms) this.#at = Math.max(this.#at, this.#stored());
    return this.#at - now() <= ms;
  }

  #stored(): number {
    return recordIfPresent(this.#file, DeadlineRecord)?.at ?? 0;
  }
}

export function removeDeadline(folder: string, token: string): void {
  rmSync(fileOf(folder, token), { force: true });
}

/** By token. */
export function readDeadlines(folder: string): Map<string, DeadlineRecord> {
  const files = readdirSync(folder).filter((name) => name.endsWith(".json"));
  return new Map(
    files.flatMap((name) => {
      const deadline = recordIfPresent(join(folder, name), DeadlineRecord);
      return deadline ? [[name.slice(0, -".json".length), deadline] as const] : [];
    }),
  );
}

export function kill(process: ProcessIdentity): void {
  const watched = WatchedProcess.of(process);
  watched?.signal("SIGKILL");
  watched?.release();
}

export function expiryReason(name: string, leaseMs: number): string {
  return `the lease of '${name}' could not be renewed for ${leaseMs / 1000} s`;
}
