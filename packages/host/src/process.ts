import { readdirSync, readFileSync } from "node:fs";
import { constants } from "node:os";
import type { ProcessRef } from "@virtbus/protocol";
import koffi, { type node } from "koffi";
import * as v from "valibot";
import { Descriptor } from "./descriptors.js";
import { checked, hasCode, libc } from "./libc.js";
import { processStat, procFile } from "./process-stats.js";

const syscall = libc.func("long syscall(long, long, long, long, long)");
const PIDFD_SEND_SIGNAL = 424;
const PIDFD_OPEN = 434;

/** Names one process for good: a pid alone is used again, and a start time only counts within one boot. */
export const ProcessIdentity = v.object({ pid: v.number(), startTime: v.number(), bootId: v.string() });
export type ProcessIdentity = v.InferOutput<typeof ProcessIdentity>;

export const BOOT_ID: string = readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim();

export function toProcessRef(identity: ProcessIdentity): ProcessRef {
  return { ...identity, startTime: BigInt(identity.startTime) };
}

export function fromProcessRef({ pid, startTime, bootId }: ProcessRef): ProcessIdentity {
  return { pid, startTime: Number(startTime), bootId };
}

export function identify(pid: number): ProcessIdentity | undefined {
  const stat = processStat(pid);
  return stat?.alive ? { pid, startTime: stat.startTime, bootId: BOOT_ID } : undefined;
}

export function isAlive(identity: ProcessIdentity): boolean {
  return identity.bootId === BOOT_ID && identify(identity.pid)?.startTime === identity.startTime;
}

function findWith(file: "environ" | "cmdline", item: string): ProcessIdentity[] {
  return readdirSync("/proc")
    .filter((entry) => /^\d+$/.test(entry))
    .filter((pid) => procFile(`${pid}/${file}`)?.split("\0").includes(item))
    .flatMap((pid) => identify(Number(pid)) ?? []);
}

/** Finds processes whose pid was never written down, by a unique variable that they were started with. */
export function findByEnvironment(name: string, value: string): ProcessIdentity[] {
  return findWith("environ", `${name}=${value}`);
}

/** The same by a unique argument, for a daemon that forks. Anyone can imitate an argument, so the user must match too. */
export function findByArgument(argument: string, uid: number): ProcessIdentity[] {
  return findWith("cmdline", argument).filter(({ pid }) =>
    procFile(`${pid}/status`)?.includes(`\nUid:\t${uid}\t`),
  );
}

/** A hold on a process that need not be our child. No signal can reach another that got its pid. */
export class WatchedProcess {
  /** Resolves when the process and all its threads are gone, and with them its open files. */
  readonly exited: Promise<void>;
  #pidfd: Descriptor | undefined;
  readonly #poll: node.PollHandle;

  private constructor(
    readonly identity: ProcessIdentity,
    pidfd: Descriptor,
  ) {
    let onExit: () => void;
    this.exited = new Promise((resolve) => {
      onExit = resolve;
    });
    this.#pidfd = pidfd;
    this.#poll = koffi.node.poll(pidfd.fd, { readable: true }, () => {
      this.release();
      onExit();
    });
  }

  /** Undefined if the process is gone. */
  static of(identity: ProcessIdentity): WatchedProcess | undefined {
    let pidfd: Descriptor;
    try {
      pidfd = new Descriptor(checked("pidfd_open", syscall(PIDFD_OPEN, identity.pid, 0, 0, 0)));
    } catch (error) {
      if (hasCode(error, "ESRCH", "EINVAL", "ENOENT")) return undefined;
      throw error;
    }
    // Checked after opening, or the pid could change hands in between.
    if (isAlive(identity)) return new WatchedProcess(identity, pidfd);
    pidfd[Symbol.dispose]();
    return undefined;
  }

  signal(which: NodeJS.Signals | number): void {
    if (!this.#pidfd) return;
    const number = typeof which === "number" ? which : constants.signals[which];
    try {
      checked("pidfd_send_signal", syscall(PIDFD_SEND_SIGNAL, this.#pidfd.fd, number, 0, 0));
    } catch (error) {
      if (!hasCode(error, "ESRCH")) throw error;
    }
  }

  /** Whether it exited in time. */
  exitsWithin(ms: number): Promise<boolean> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, ms, false);
      void this.exited.then(() => {
        clearTimeout(timer);
        resolve(true);
      });
    });
  }

  /** Stops watching, and leaves the process running. */
  release(): void {
    if (!this.#pidfd) return;
    this.#poll.close();
    this.#pidfd[Symbol.dispose]();
    this.#pidfd = undefined;
  }
}
