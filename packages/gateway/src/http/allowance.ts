import { HttpError } from "./problems.js";

/** How many of something each caller may have at once. */
export class Allowance {
  readonly #taken = new Map<string, number>();

  constructor(
    private readonly limit: number,
    private readonly noun: string,
  ) {}

  /** Refuses at once, rather than queueing. */
  take(caller: string): Disposable {
    const taken = this.#taken.get(caller) ?? 0;
    if (taken >= this.limit)
      throw new HttpError(429, "RESOURCE_BUSY", `${caller} has ${this.limit} ${this.noun} already`);
    this.#taken.set(caller, taken + 1);
    return {
      [Symbol.dispose]: () => {
        const left = (this.#taken.get(caller) ?? 1) - 1;
        if (left > 0) this.#taken.set(caller, left);
        else this.#taken.delete(caller);
      },
    };
  }
}
