/** Settles as `work` does, or with the result of `late` once the time is up. The work itself goes on. */
export function withDeadline<T, Late>(work: Promise<T>, ms: number, late: () => Late): Promise<T | Late> {
  return new Promise((resolve, reject) => {
    let settled = false;
    const giveUp = (): void => {
      try {
        if (!settled) resolve(late());
      } catch (error) {
        reject(error);
      }
    };
    // After a stall of the event loop, timers run before the answers that came in time are read.
    const timer = setTimeout(() => setImmediate(giveUp), ms);
    const finish = (): void => {
      settled = true;
      clearTimeout(timer);
    };
    work.then(finish, finish);
    work.then(resolve, reject);
  });
}

/** Settles as `work` does, or fails once the signal aborts. The work itself goes on, so it must change nothing. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    work.finally(() => signal.removeEventListener("abort", abort)).then(resolve, reject);
  });
}
