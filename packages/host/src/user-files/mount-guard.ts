import { setTimeout as sleep } from "node:timers/promises";
import { type VirtError, virtError } from "@virtbus/protocol";
import { withDeadline } from "../deadline.js";
import { Semaphore } from "../semaphore.js";
import type { Arguments, Executor, OperationName, Result } from "./operations.js";

/** Long enough for a disk to spin up. */
const MOUNT_DEADLINE_MS = 10_000;
/** A mount that has just come back gets this long to answer its old calls, before a new one is refused. */
const RECOVERY_MS = 200;
/** For each of reads, changes and transfers. */
export const CALLS_AT_ONCE = 4;

const unresponsiveErrors = new WeakSet<object>();

/** Whether an error says that a mount does not answer. It says nothing about the file, which may well be there. */
export function isUnresponsive(thrown: unknown): boolean {
  if (!(thrown instanceof Error)) return false;
  return unresponsiveErrors.has(thrown) || isUnresponsive(thrown.cause);
}

/** For `.catch`: a file that is missing or closed to us is passed over, but a mount that hangs may hide anything. */
export function unlessUnresponsive(error: unknown): undefined {
  if (isUnresponsive(error)) throw error;
  return undefined;
}

export interface GuardOptions {
  /** The mount point, or the path of a device. */
  place: string;
  /** It has a server, which can be asked whether it is there. */
  remote: boolean;
  executor: Executor;
  deadlineMs?: number;
}

/** Bounds the calls that wait for one mount, and how long their callers wait. */
export class MountGuard {
  // Apart, so that a read never queues behind a long sync, nor a rename behind a long copy.
  readonly #reads = new Semaphore(CALLS_AT_ONCE);
  readonly #changes = new Semaphore(CALLS_AT_ONCE);
  readonly #transfers = new Semaphore(CALLS_AT_ONCE);
  readonly #deadlineMs: number;
  #overdueReads = 0;
  #probe: Promise<void> | undefined;
  #serverSilent = false;

  constructor(readonly options: GuardOptions) {
    this.#deadlineMs = options.deadlineMs ?? MOUNT_DEADLINE_MS;
  }

  /** For a call that changes nothing. It fails at the deadline, and `discard` gets a result that comes later. */
  async read<Name extends OperationName>(
    name: Name,
    args: Arguments<Name>,
    discard?: (result: Result<Name>) => unknown,
  ): Promise<Result<Name>> {
    if (this.#hung) await this.#requireRecovered();
    return new Promise((resolve, reject) => {
      const issue = async (): Promise<void> => {
        const call = this.options.executor.execute(name, args);
        const answer = await withDeadline(
          call.then((result) => ({ result })),
          this.#deadlineMs,
          () => undefined,
        );
        if (answer) return resolve(answer.result);
        reject(this.#unresponsive());
        await this.#outlast(call.then(discard));
      };
      this.#reads.run(issue).catch(reject);
    });
  }

  /**
   * For a call that changes something. It is issued only if the mount answers, and then has no deadline:
   * the kernel cannot take it back, and a caller who was told of a failure must not see it happen later.
   */
  async change<Name extends OperationName>(name: Name, args: Arguments<Name>): Promise<Result<Name>> {
    await this.requireResponsive();
    return this.#changes.run(() => this.options.executor.execute(name, args));
  }

  /** As `change`, for a write, a sync or a copy, which may take long on a mount that is well. */
  async transfer<Name extends OperationName>(name: Name, args: Arguments<Name>): Promise<Result<Name>> {
    if (this.#hung) await this.#requireRecovered();
    return this.#transfers.run(() => this.options.executor.execute(name, args));
  }

  /** For a close, which is always issued, and is not waited for on a mount that hangs. */
  async close(id: number): Promise<void> {
    const closed = this.options.executor.execute("close", [id]);
    await withDeadline(closed, this.#hung ? 0 : this.#deadlineMs, () => {});
  }

  /** Asks the mount's server, past the kernel's caches. */
  async requireResponsive(): Promise<void> {
    if (this.#hung) await this.#requireRecovered();
    if (!this.options.remote) return;
    await withDeadline(this.#askServer(), this.#deadlineMs, () => {
      this.#noteSilence();
      throw this.#unresponsive();
    });
  }

  get #hung(): boolean {
    return this.#serverSilent || this.#overdueReads >= CALLS_AT_ONCE;
  }

  async #requireRecovered(): Promise<void> {
    await sleep(RECOVERY_MS);
    if (this.#hung) throw this.#unresponsive();
  }

  /** One question is out at a time. An error is an answer too, and the call that follows will report it. */
  #askServer(): Promise<void> {
    const answered = (): void => {
      this.#probe = undefined;
      this.#serverSilent = false;
    };
    this.#probe ??= this.options.executor.execute("statfs", [this.options.place]).then(answered, answered);
    return this.#probe;
  }

  /** Counts a read as overdue for as long as it takes. */
  async #outlast(call: Promise<unknown>): Promise<void> {
    this.#overdueReads++;
    this.#noteSilence();
    await call.catch(() => {});
    this.#overdueReads--;
  }

  #noteSilence(): void {
    if (this.options.remote) {
      this.#serverSilent = true;
      void this.#askServer();
    }
    if (!this.#hung) return;
    for (const lane of [this.#reads, this.#changes, this.#transfers])
      lane.refuseWaiting(() => this.#unresponsive());
  }

  #unresponsive(): VirtError {
    const error = virtError("OPERATION_TIMEOUT", `the storage at '${this.options.place}' does not answer`);
    unresponsiveErrors.add(error);
    return error;
  }
}
