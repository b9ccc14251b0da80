import { setTimeout as sleep } from "node:timers/promises";
import type { VirtError } from "@virtbus/protocol";

const RETRY_MS = 500;

const absences = new WeakSet<object>();

/** Marks an error as saying that a service or the bus is away, and nothing about the call itself. */
export function asAbsence(error: VirtError): VirtError {
  absences.add(error);
  return error;
}

/** Repeats a task for as long as it fails because a service is away, but not beyond `patienceMs`. */
export async function outlastAbsence<T>(patienceMs: number, task: () => Promise<T>): Promise<T> {
  const giveUpAt = performance.now() + patienceMs;
  while (true) {
    try {
      return await task();
    } catch (error) {
      if (!(error instanceof Error && absences.has(error)) || performance.now() > giveUpAt) throw error;
      await sleep(RETRY_MS);
    }
  }
}
