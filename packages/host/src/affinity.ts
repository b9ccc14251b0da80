import { readdirSync } from "node:fs";
import { checked, hasCode, libc, systemError } from "./libc.js";

const schedSetAffinity = libc.func("int sched_setaffinity(int, size_t, const void *)");
const schedSetScheduler = libc.func("int sched_setscheduler(int, int, const void *)");

export function threadsOf(pid: number): number[] {
  return readdirSync(`/proc/${pid}/task`).map(Number);
}

/** Does nothing if the thread has ended. */
export function setAffinity(thread: number, cpus: number[]): void {
  const mask = new BigUint64Array((Math.max(...cpus, 0) >> 6) + 1);
  for (const cpu of cpus) mask[cpu >> 6] = (mask[cpu >> 6] ?? 0n) | (1n << BigInt(cpu & 63));
  try {
    checked("sched_setaffinity", schedSetAffinity(thread, mask.byteLength, mask));
  } catch (error) {
    if (!hasCode(error, "ESRCH")) throw systemError(`cannot set CPU affinity on process ${thread}`, error);
  }
}

const POLICIES = { fifo: 1, rr: 2, batch: 3, idle: 5 };

export function setScheduler(thread: number, policy: keyof typeof POLICIES, priority = 0): void {
  try {
    checked("sched_setscheduler", schedSetScheduler(thread, POLICIES[policy], Int32Array.of(priority)));
  } catch (error) {
    if (!hasCode(error, "ESRCH"))
      throw systemError(`cannot give thread ${thread} the scheduler '${policy}'`, error);
  }
}
