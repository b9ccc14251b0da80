import { FairQueue, HEAVY_MS, type Work } from "./fair-queue.js";

/** After this much work, the event loop gets to read its sockets again. */
export const SLICE_MS = 5;
/** After heavy work, the event loop idles this long before the next. A read needs several turns, and gets them now. */
export const REST_MS = 20;
/** An event loop that is never idle still gets to its heavy work, this long after the last. */
export const LONGEST_REST_MS = 200;

/** A document of this length takes long enough that each step with it gets a turn of its own. */
const LARGE_BYTES = 32 * 1024;

/** What the scheduler needs of the event loop. */
export interface EventLoop {
  nowMs(): number;
  /** For how long the loop has waited with nothing to do, in all. */
  idleMs(): number;
  /** Calls back once all promise callbacks that are due have run. */
  afterMicrotasks(callback: () => void): void;
  /** Calls back once the loop has looked at its sockets. */
  afterPoll(callback: () => void): void;
  afterDelay(ms: number, callback: () => void): void;
}

const NODE_LOOP: EventLoop = {
  nowMs: () => performance.now(),
  idleMs: () => performance.eventLoopUtilization().idle,
  afterMicrotasks: (callback) => queueMicrotask(() => process.nextTick(callback)),
  afterPoll: (callback) => void setImmediate(callback),
  afterDelay: (ms, callback) => void setTimeout(callback, ms),
};

interface Waiter extends Work {
  begin(): void;
}

/**
 * Shares an event loop among clients and guests. A turn lasts from `await scheduler.turn(…)` until the code after it
 * first waits for something outside the process. Work that finds nothing waiting begins in the same tick.
 */
export class Scheduler {
  readonly #queue = new FairQueue<Waiter>();
  /** A step is due, so new work need not ask for one. */
  #active = false;
  #timerSet = false;
  #spentMs = 0;
  /** The loop's clocks when the last heavy work ended, until the rest after it is over. */
  #rest: { nowMs: number; idleMs: number } | undefined;

  constructor(private readonly loop: EventLoop = NODE_LOOP) {}

  turn({ flow, kind, bytes, resumes }: Work): Promise<void> {
    return new Promise((begin) => {
      this.#queue.add({ flow, kind, bytes, resumes, begin });
      this.#wake();
    });
  }

  /** Await this between two steps that each take time in proportion to a document. `step` names the second. */
  between(step: string, bytes: number): Promise<void> | undefined {
    if (bytes < LARGE_BYTES) return undefined;
    return this.turn({ flow: step, kind: `${step} ${sizeClass(bytes)}`, bytes, resumes: true });
  }

  #wake(): void {
    if (this.#active) return;
    this.#active = true;
    this.loop.afterMicrotasks(() => this.#step());
  }

  #step(): void {
    if (this.#spentMs >= SLICE_MS) {
      this.#spentMs = 0;
      this.loop.afterPoll(() => this.#step());
      return;
    }
    const waiter = this.#queue.take(this.#isResting() ? "held" : "allowed");
    if (!waiter) {
      this.#active = false;
      if (!this.#queue.isEmpty) this.#wakeLater();
      return;
    }
    const began = this.loop.nowMs();
    waiter.begin();
    this.loop.afterMicrotasks(() => {
      const nowMs = this.loop.nowMs();
      const tookMs = nowMs - began;
      this.#queue.charge(waiter, tookMs);
      this.#spentMs += tookMs;
      if (tookMs >= HEAVY_MS) this.#rest = { nowMs, idleMs: this.loop.idleMs() };
      this.#step();
    });
  }

  #isResting(): boolean {
    if (!this.#rest) return false;
    const rested = this.loop.idleMs() - this.#rest.idleMs >= REST_MS;
    if (rested || this.loop.nowMs() - this.#rest.nowMs >= LONGEST_REST_MS) this.#rest = undefined;
    return this.#rest !== undefined;
  }

  #wakeLater(): void {
    if (this.#timerSet) return;
    this.#timerSet = true;
    this.loop.afterDelay(REST_MS / 4, () => {
      this.#timerSet = false;
      this.#wake();
    });
  }
}

/** The same for all sizes within a factor of two. */
export function sizeClass(bytes: number): number {
  return 32 - Math.clz32(bytes);
}

/** The scheduler of this process. All its services share one event loop, and so one of these. */
export const scheduler: Scheduler = new Scheduler();
