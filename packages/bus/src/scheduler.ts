import { FairQueue, HEAVY_MS, type Work } from "./fair-queue.js";

/** After this much work, the event loop gets to read its sockets again. */
export const SLICE_MS = 5;
/**
 * After heavy work, the event loop idles for half as long as that took, within these bounds, before the next.
 * A read needs several turns, and gets them now.
 */
const SHORTEST_REST_MS = 20;
const LONGEST_REST_MS = 250;
/** An event loop that is never idle still gets to its heavy work, after this many times the rest. */
const PATIENCE = 5;

/** A document of this length takes long enough that each step with it gets a turn of its own. */
const LARGE_BYTES = 32 * 1024;

/** What the scheduler needs of the event loop. */
export interface EventLoop {
  nowMs(): number;
  /** The processor time that the process has had. */
  cpuMs(): number;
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
  cpuMs() {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1000;
  },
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
  /** To ask for the processor time is a system call, so one answer serves for a millisecond. */
  #cpuSample = { nowMs: Number.NEGATIVE_INFINITY, cpuMs: 0 };
  /** The rest after heavy work is over when either of the loop's clocks has come this far. */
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
    if (began - this.#cpuSample.nowMs >= 1) this.#cpuSample = { nowMs: began, cpuMs: this.loop.cpuMs() };
    waiter.begin();
    this.loop.afterMicrotasks(() => {
      const tookMs = this.loop.nowMs() - began;
      // On a busy host the process may have been put aside meanwhile, which is not the work's doing.
      const workedMs = tookMs < 1 ? tookMs : Math.min(tookMs, this.loop.cpuMs() - this.#cpuSample.cpuMs);
      this.#queue.charge(waiter, workedMs);
      this.#spentMs += tookMs;
      if (workedMs >= HEAVY_MS) this.#beginRest(tookMs);
      this.#step();
    });
  }

  #beginRest(tookMs: number): void {
    const restMs = Math.min(Math.max(tookMs / 2, SHORTEST_REST_MS), LONGEST_REST_MS);
    this.#rest = { nowMs: this.loop.nowMs() + PATIENCE * restMs, idleMs: this.loop.idleMs() + restMs };
  }

  #isResting(): boolean {
    const rest = this.#rest;
    if (rest && (this.loop.idleMs() >= rest.idleMs || this.loop.nowMs() >= rest.nowMs))
      this.#rest = undefined;
    return this.#rest !== undefined;
  }

  #wakeLater(): void {
    if (this.#timerSet) return;
    this.#timerSet = true;
    this.loop.afterDelay(SHORTEST_REST_MS / 4, () => {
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
