import { setTimeout as sleep } from "node:timers/promises";

const PATIENCE_MS = 60_000;

/** Tries `check` until it neither throws nor returns false, and gives up with its last failure. */
export async function eventually<T>(check: () => T | Promise<T>): Promise<T> {
  const deadline = Date.now() + PATIENCE_MS;
  while (true) {
    const began = Date.now();
    try {
      const result = await check();
      if (result === false) throw new Error(`still false: ${check}`);
      return result;
    } catch (error) {
      if (Date.now() > deadline) throw error;
      // A check that starts a program must leave the CPU to what it waits for.
      await sleep(Math.min(10 + 3 * (Date.now() - began), 250));
    }
  }
}
