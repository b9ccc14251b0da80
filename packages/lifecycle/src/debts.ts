import type { Logger } from "@virtbus/bus";
import { Turns } from "@virtbus/host";
import { messageOf } from "@virtbus/protocol";

const FIRST_PAUSE_MS = 500;
const LONGEST_PAUSE_MS = 15_000;

interface Debt {
  what: string;
  pay(): Promise<unknown>;
}

/** Clean-ups that failed, mostly because another service was away. Each is tried again until it works. */
export class Debts {
  readonly #owed = new Map<string, { debts: Debt[]; timer?: NodeJS.Timeout }>();
  readonly #turns = new Turns();
  #closed = false;

  constructor(private readonly log: Logger) {}

  /** Those that share a key are paid in order, and one takes the place of an earlier one for the same thing. */
  owe(key: string, what: string, failure: unknown, pay: () => Promise<unknown>): void {
    this.log.warn(`could not ${what}, and will try again: ${messageOf(failure)}`);
    const known = this.#owed.get(key);
    if (known) known.debts = [...known.debts.filter((debt) => debt.what !== what), { what, pay }];
    else {
      this.#owed.set(key, { debts: [{ what, pay }] });
      this.#retry(key, FIRST_PAUSE_MS);
    }
  }

  /** A last try, before the key is used for something new that a late clean-up would harm. */
  async settle(key: string): Promise<void> {
    if (!this.#owed.has(key)) return;
    await this.#pay(key).catch((error: unknown) => {
      for (const { what } of this.#owed.get(key)?.debts ?? [])
        this.log.error(`could not ${what}: ${messageOf(error)}`);
      this.#forget(key);
    });
  }

  close(): void {
    this.#closed = true;
    for (const key of this.#owed.keys()) this.#forget(key);
  }

  #retry(key: string, pauseMs: number): void {
    const account = this.#owed.get(key);
    if (!account || this.#closed) return;
    const again = (): void => this.#retry(key, Math.min(2 * pauseMs, LONGEST_PAUSE_MS));
    account.timer = setTimeout(() => this.#pay(key).catch(again), pauseMs).unref();
  }

  #pay(key: string): Promise<void> {
    return this.#turns.run(key, async () => {
      const account = this.#owed.get(key);
      while (account?.debts[0]) {
        const paid = account.debts[0];
        await paid.pay();
        account.debts = account.debts.filter((debt) => debt !== paid);
      }
      this.#forget(key);
    });
  }

  #forget(key: string): void {
    clearTimeout(this.#owed.get(key)?.timer);
    this.#owed.delete(key);
  }
}
