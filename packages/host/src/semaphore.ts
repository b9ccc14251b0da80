/** Lets a fixed number of tasks run at once, in the order of their arrival. */
export class Semaphore {
  #free: number;
  #waiting: { begin(): void; refuse(error: unknown): void }[] = [];

  constructor(permits: number) {
    this.#free = permits;
  }

  async run<T>(task: () => Promise<T>): Promise<T> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((begin, refuse) => this.#waiting.push({ begin, refuse }));
    try {
      return await task();
    } finally {
      const next = this.#waiting.shift();
      if (next) next.begin();
      else this.#free++;
    }
  }

  /** Fails the tasks that have not begun. */
  refuseWaiting(error: () => unknown): void {
    for (const { refuse } of this.#waiting.splice(0)) refuse(error());
  }
}
