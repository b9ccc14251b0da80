/** How many bytes may be reserved at once. Whoever holds nothing at a level is let past its limit, or could wait for ever. */
export interface BudgetLimits {
  perConnection: number;
  perAccount: number;
  total: number;
  /** At how many looks in a row a client must have stalled to be dropped. */
  stalledLooks: number;
}

/** A connection, as a budget sees it. */
export interface Holder {
  /** Shared by all connections of one caller. */
  readonly account: string;
  /** Grows as the client sends or reads. */
  readonly bytesMoved: number;
  drop(why: string): void;
}

export interface Reservation extends Disposable {
  /** Set while it is the client that keeps these bytes in memory, by not sending or not reading. */
  awaitsClient: boolean;
  /** Takes effect at once, also past the limits: it is for bytes that are already there. */
  resize(bytes: number): void;
}

interface Entry extends Reservation {
  readonly holder: Holder;
  bytes: number;
  /** `bytesMoved` at the last look for stalled clients. */
  lastMoved?: number;
  stalledLooks: number;
}

interface Waiter {
  holder: Holder;
  bytes: number;
  grant(reservation: Reservation): void;
}

/** A client is stalled if it moves less than this between two looks. */
const LEAST_PROGRESS = 8 * 1024;

/** Sums by key, without keys whose sum is 0. */
class Tally<Key> {
  readonly #sums = new Map<Key, number>();

  constructor(private readonly limit: number) {}

  add(key: Key, bytes: number): void {
    const sum = (this.#sums.get(key) ?? 0) + bytes;
    if (sum > 0) this.#sums.set(key, sum);
    else this.#sums.delete(key);
  }

  fits(key: Key, bytes: number): boolean {
    const sum = this.#sums.get(key);
    return sum === undefined || sum + bytes <= this.limit;
  }
}

/** Bounds the bytes that clients have in the gateway: for each connection, for each caller, and in all. */
export class MemoryBudget {
  readonly #connections: Tally<Holder>;
  readonly #accounts: Tally<string>;
  readonly #total: Tally<"all">;
  readonly #entries = new Set<Entry>();
  readonly #waiters = new Set<Waiter>();

  /** `stalledWhy` completes "dropped a client: ". */
  constructor(
    private readonly limits: BudgetLimits,
    private readonly stalledWhy: string,
  ) {
    this.#connections = new Tally(limits.perConnection);
    this.#accounts = new Tally(limits.perAccount);
    this.#total = new Tally(limits.total);
  }

  /** Resolves once there is room. A small reservation may pass large ones that wait. */
  reserve(holder: Holder, bytes: number): Promise<Reservation> {
    if (this.#fits(holder, bytes)) return Promise.resolve(this.record(holder, bytes));
    return new Promise((grant) => this.#waiters.add({ holder, bytes, grant }));
  }

  /** For bytes that are already there. */
  record(holder: Holder, bytes: number): Reservation {
    const entry: Entry = {
      holder,
      bytes: 0,
      stalledLooks: 0,
      awaitsClient: false,
      resize: (size) => this.#resize(entry, size),
      [Symbol.dispose]: () => {
        this.#resize(entry, 0);
        this.#entries.delete(entry);
      },
    };
    this.#entries.add(entry);
    this.#resize(entry, bytes);
    return entry;
  }

  /**
   * Call at intervals. It drops the clients that have stalled for too long, if their bytes are needed.
   * A client that is only in its own way is left alone.
   */
  dropStalled(): void {
    const needs = [...this.#waiters].filter(({ holder, bytes }) => this.#connections.fits(holder, bytes));
    const allFull = !this.#total.fits("all", 0) || needs.some(({ bytes }) => !this.#total.fits("all", bytes));
    const fullAccounts = new Set(needs.map(({ holder }) => holder.account));
    for (const entry of [...this.#entries]) {
      const { holder, awaitsClient, lastMoved } = entry;
      entry.lastMoved = awaitsClient ? holder.bytesMoved : undefined;
      const hasStalled =
        awaitsClient && lastMoved !== undefined && holder.bytesMoved - lastMoved < LEAST_PROGRESS;
      entry.stalledLooks = hasStalled ? entry.stalledLooks + 1 : 0;
      if (entry.stalledLooks < this.limits.stalledLooks) continue;
      if (allFull || fullAccounts.has(holder.account) || !this.#accounts.fits(holder.account, 0))
        holder.drop(this.stalledWhy);
    }
  }

  #fits(holder: Holder, bytes: number): boolean {
    return (
      this.#connections.fits(holder, bytes) &&
      this.#accounts.fits(holder.account, bytes) &&
      this.#total.fits("all", bytes)
    );
  }

  #resize(entry: Entry, bytes: number): void {
    if (!this.#entries.has(entry)) return;
    const growth = bytes - entry.bytes;
    entry.bytes = bytes;
    this.#connections.add(entry.holder, growth);
    this.#accounts.add(entry.holder.account, growth);
    this.#total.add("all", growth);
    if (growth >= 0) return;
    for (const waiter of this.#waiters) {
      if (!this.#fits(waiter.holder, waiter.bytes)) continue;
      this.#waiters.delete(waiter);
      waiter.grant(this.record(waiter.holder, waiter.bytes));
    }
  }
}
