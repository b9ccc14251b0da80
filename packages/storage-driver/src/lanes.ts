import { type VirtError, virtError } from "@virtbus/protocol";

const LIMIT_MS = 10_000;

interface Lane {
  last: Promise<unknown>;
  stuck: boolean;
}

function silence(place: string): VirtError {
  return virtError("OPERATION_TIMEOUT", `the storage at '${place}' does not answer`);
}

/**
 * A call on a dead mount never returns, and keeps its thread. So the short operations on one place go
 * one at a time, and while one is overdue the others are refused at once. A task must not enter its own lane.
 */
export class Lanes {
  readonly #lanes = new Map<string, Lane>();

  constructor(private readonly limitMs: number = LIMIT_MS) {}

  run<T>(place: string, task: () => Promise<T>): Promise<T> {
    const lane = this.#lanes.get(place) ?? { last: Promise.resolve(), stuck: false };
    this.#lanes.set(place, lane);
    const result = lane.last.then(() => this.#attempt(lane, place, task));
    const forget = (): void => {
      if (lane.last === settled && !lane.stuck) this.#lanes.delete(place);
    };
    const settled = result.then(forget, forget);
    lane.last = settled;
    return result;
  }

  /** Lets go of a call that is stuck, since other storage may be at the place by now. */
  reset(place: string): void {
    if (this.#lanes.get(place)?.stuck) this.#lanes.delete(place);
  }

  #attempt<T>(lane: Lane, place: string, task: () => Promise<T>): Promise<T> {
    if (lane.stuck) throw silence(place);
    return new Promise((resolve, reject) => {
      const running = task();
      const timer = setTimeout(() => {
        lane.stuck = true;
        reject(silence(place));
      }, this.limitMs);
      running
        .finally(() => {
          clearTimeout(timer);
          lane.stuck = false;
        })
        .then(resolve, reject);
    });
  }
}
