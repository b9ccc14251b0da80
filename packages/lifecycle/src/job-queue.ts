import { virtError } from "@virtbus/protocol";

/** How long a change waits for those before it. */
export const JOB_WAIT_MS = 30_000;

/** Runs the changes to one object in order. Reads do not come here. */
export class JobQueue {
  #current: string | undefined;
  readonly #waiting: { name: string; begin(): void }[] = [];

  get busy(): boolean {
    return this.#current !== undefined;
  }

  /** With `Infinity` for `waitMs`, the job is never turned away: for what the service itself must do. */
  async run<T>(name: string, job: () => Promise<T>, waitMs: number = JOB_WAIT_MS): Promise<T> {
    if (this.busy) await this.#turn(name, waitMs);
    else this.#current = name;
    try {
      return await job();
    } finally {
      const next = this.#waiting.shift();
      this.#current = next?.name;
      next?.begin();
    }
  }

  #turn(name: string, waitMs: number): Promise<void> {
    return new Promise((resolve, reject) => {
      const giveUp = (): void => {
        this.#waiting.splice(this.#waiting.indexOf(waiter), 1);
        reject(virtError("OPERATION_TIMEOUT", `cannot acquire state change lock (held by ${this.#current})`));
      };
      const timer = Number.isFinite(waitMs) ? setTimeout(giveUp, waitMs) : undefined;
      const begin = (): void => {
        clearTimeout(timer);
        resolve();
      };
      const waiter = { name, begin };
      this.#waiting.push(waiter);
    });
  }
}
