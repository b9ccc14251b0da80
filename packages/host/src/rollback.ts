export interface RollbackLog {
  warn(details: { err: unknown }, message: string): void;
}

type Step = () => unknown;

/**
 * Undoes steps in reverse order when its scope ends, unless `keep` was called.
 *
 *     await using undo = new Rollback(log);
 *     await makeThing();
 *     undo.add(() => removeThing());
 *     undo.keep();
 */
export class Rollback implements AsyncDisposable {
  readonly #steps: Step[] = [];

  constructor(private readonly log: RollbackLog) {}

  add(step: Step): void {
    this.#steps.push(step);
  }

  /** Keeps what was done. The function that it returns can still undo it all, as a service does when it stops. */
  keep(): () => Promise<void> {
    const steps = this.#steps.splice(0);
    return () => this.#unwind(steps);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#unwind(this.#steps);
  }

  /** A step that fails is logged: it must neither stop the others nor hide the error that led here. */
  async #unwind(steps: Step[]): Promise<void> {
    for (const step of steps.splice(0).reverse()) {
      try {
        await step();
      } catch (err) {
        this.log.warn({ err }, "a step could not be undone");
      }
    }
  }
}
