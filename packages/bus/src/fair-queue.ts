import { RecentMap } from "./recent-map.js";

/** A piece of work that waits for its turn on the event loop. */
export interface Work {
  /** Whose it is: a connection or a guest. The work of one flow begins in the order in which it came. */
  flow: string;
  /** Work of one kind, such as one call about one object, is expected to take as long as it did last time. */
  kind: string;
  /** The size of its input, which stands in for experience when the kind is new. */
  bytes?: number;
  /** It goes on with what has begun and already holds memory, so it does not wait for the flows' next round. */
  resumes?: boolean;
}

/** Work that is expected to take this long is heavy: it waits until the event loop has had a rest. */
export const HEAVY_MS = 15;

const LEAST_MS = 0.01;
const BYTES_PER_MS = 4096;
const MAX_GUESS_MS = 100;
const REMEMBERED_KINDS = 8192;

interface Flow<Item> {
  waiting: Item[];
  /** The virtual time at which the first of `waiting` became the first. */
  since: number;
  /** Its last work was heavy, so its next waits for the rest whatever is expected of it. */
  wasHeavy: boolean;
}

/** How long a kind of work takes. A collection of garbage or a first compilation can land on any single run. */
interface Cost {
  lastMs: number;
  expectedMs: number;
}

function costAfter(before: Cost | undefined, tookMs: number): Cost {
  const firstGuess = tookMs >= HEAVY_MS ? tookMs : LEAST_MS;
  return { lastMs: tookMs, expectedMs: before ? Math.min(before.lastMs, tookMs) : firstGuess };
}

/**
 * Weighted fair queueing. The next work is that which would end first if all flows shared the processor evenly.
 * So a quick read overtakes any number of slow calls, and no flow starves.
 */
export class FairQueue<Item extends Work> {
  readonly #flows = new Map<string, Flow<Item>>();
  readonly #costs = new RecentMap<Cost>(REMEMBERED_KINDS);
  #virtualTime = 0;

  get isEmpty(): boolean {
    return this.#flows.size === 0;
  }

  add(item: Item): void {
    const flow = this.#flows.get(item.flow);
    if (flow) flow.waiting.push(item);
    else this.#flows.set(item.flow, { waiting: [item], since: this.#virtualTime, wasHeavy: false });
  }

  /** Undefined if nothing waits, or only heavy work does and that is not `allowed`. */
  take(heavy: "allowed" | "held"): Item | undefined {
    let chosen: Flow<Item> | undefined;
    let earliest = Number.POSITIVE_INFINITY;
    for (const flow of this.#flows.values()) {
      const first = flow.waiting[0];
      if (!first) continue;
      const expectedMs = this.#expectedMs(first);
      if (heavy === "held" && (expectedMs >= HEAVY_MS || flow.wasHeavy)) continue;
      const end = first.resumes ? 0 : flow.since + expectedMs;
      if (end >= earliest) continue;
      chosen = flow;
      earliest = end;
    }
    const item = chosen?.waiting.shift();
    if (!chosen || !item) return undefined;
    if (chosen.waiting.length === 0) this.#flows.delete(item.flow);
    return item;
  }

  /** Call when the work that was taken has run. */
  charge(item: Item, tookMs: number): void {
    const ms = Math.max(tookMs, LEAST_MS);
    const overrunMs = Math.max(ms - this.#expectedMs(item), 0);
    this.#costs.set(item.kind, costAfter(this.#costs.get(item.kind), ms));
    const flow = this.#flows.get(item.flow);
    this.#virtualTime += ms / (this.#flows.size + (flow ? 0 : 1));
    if (!flow) return;
    flow.wasHeavy = ms >= HEAVY_MS;
    // Otherwise a flow could pass off heavy work as light, by mixing the two in one kind.
    flow.since = this.#virtualTime + (flow.wasHeavy ? overrunMs : 0);
  }

  #expectedMs({ kind, bytes = 0 }: Item): number {
    return this.#costs.get(kind)?.expectedMs ?? Math.min(LEAST_MS + bytes / BYTES_PER_MS, MAX_GUESS_MS);
  }
}
