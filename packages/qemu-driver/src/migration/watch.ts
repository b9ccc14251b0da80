/** Lets several parties wait for a condition on state that one of them changes. */
export class Watch {
  readonly #waiting = new Set<() => void>();

  changed(): void {
    for (const look of [...this.#waiting]) look();
  }

  /** Whether it came true in time. */
  until(condition: () => unknown, withinMs?: number): Promise<boolean> {
    return new Promise((resolve) => {
      const end = (met: boolean): void => {
        clearTimeout(timer);
        this.#waiting.delete(look);
        resolve(met);
      };
      const look = (): void => void (condition() && end(true));
      const timer = withinMs === undefined ? undefined : setTimeout(end, withinMs, false);
      this.#waiting.add(look);
      look();
    });
  }
}

/** For a job that goes on after its call has been answered. Resolves with what it reports, or else as the job does. */
export function untilReported<T>(
  job: (report: (value: T) => void) => Promise<unknown>,
  late: (error: unknown) => void,
): Promise<T> {
  return new Promise((resolve, reject) => {
    let reported = false;
    job((value) => {
      reported = true;
      resolve(value);
    }).then(
      () => reject(new Error("the job ended without a result")),
      (error: unknown) => (reported ? late(error) : reject(error)),
    );
  });
}
