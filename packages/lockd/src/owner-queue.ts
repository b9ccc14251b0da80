import { Turns } from "@virtbus/host";
import { type LockOwner, virtError } from "@virtbus/protocol";

/** Less than the deadline of LocksAcquire, so that nothing is granted to a caller who has given up. */
const ACQUIRE_PATIENCE_MS = 25_000;

/** Runs each owner's calls in order, so that a release cannot overtake an acquire that waits for slow storage. */
export class OwnerQueue {
  readonly #turns = new Turns();
  /** The acquires that have not ended, with their owners' tokens. */
  readonly #acquires = new Map<AbortController, string>();

  run<T>({ token }: LockOwner, work: () => Promise<T>): Promise<T> {
    if (!/^[\w-]{1,64}$/.test(token)) throw virtError("INVALID_ARG", `'${token}' is not the token of a run`);
    return this.#turns.run(token, work);
  }

  /** `work` must grant nothing once its signal is aborted. */
  async acquire(owner: LockOwner, work: (signal: AbortSignal) => Promise<void>): Promise<void> {
    const acquire = new AbortController();
    const tooLate = (): void =>
      acquire.abort(virtError("OPERATION_TIMEOUT", `the locks of '${owner.name}' were not taken in time`));
    const timer = setTimeout(tooLate, ACQUIRE_PATIENCE_MS);
    this.#acquires.set(acquire, owner.token);
    try {
      await this.run(owner, () => work(acquire.signal));
    } finally {
      clearTimeout(timer);
      this.#acquires.delete(acquire);
    }
  }

  /** Fails the acquires of one owner, or of all, that still wait. */
  abort(why: string, owner?: LockOwner): void {
    for (const [acquire, token] of this.#acquires)
      if (!owner || owner.token === token) acquire.abort(virtError("OPERATION_ABORTED", why));
  }
}
