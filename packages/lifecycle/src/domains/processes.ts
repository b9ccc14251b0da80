import { findByEnvironment, type ProcessIdentity, processActivity, WatchedProcess } from "@virtbus/host";
import type { RunIdentity } from "./hypervisor.js";

/** In the environment of a run's first process, so that it can be found even if we die before its pid is written down. */
export const TOKEN_VARIABLE = "VIRTBUS_RUN";

/** How long a guest gets to flush its disks and exit. */
export const TERM_PATIENCE_MS = 10_000;
/** A large guest's exit takes a while, all of which it spends freeing memory. */
const KILL_PATIENCE_MS = 30_000;
/** A killed process that has not run for this long waits for storage. */
const STUCK_AFTER_MS = 1500;

/**
 * Kills a process, and says whether it is gone. One that is not is stuck in the kernel, as on a dead
 * mount. It will never run again, but keeps its files and devices until the storage answers.
 */
export async function killGuest(process: WatchedProcess): Promise<boolean> {
  process.signal("SIGKILL");
  let before: bigint | undefined;
  for (let waited = 0; waited < KILL_PATIENCE_MS; waited += STUCK_AFTER_MS) {
    if (await process.exitsWithin(STUCK_AFTER_MS)) return true;
    const activity = processActivity(process.identity.pid);
    if (activity && !activity.runnable && activity.cpuNs === before) return false;
    before = activity?.cpuNs;
  }
  return false;
}

/** Kills processes, and returns those that are stuck. */
export async function killAll(identities: ProcessIdentity[]): Promise<ProcessIdentity[]> {
  const stuck = identities.map(async (identity) => {
    const process = WatchedProcess.of(identity);
    const gone = !process || (await killGuest(process).finally(() => process.release()));
    return gone ? [] : [identity];
  });
  return (await Promise.all(stuck)).flat();
}

/** The processes of a run whose pids are not known: those beside its first, and all if its start was cut short. */
export function findStrays({ token }: RunIdentity): ProcessIdentity[] {
  return findByEnvironment(TOKEN_VARIABLE, token);
}

/** Waits for all, so that nothing is still being set up when a failure is cleaned up after. */
export async function together<T extends readonly unknown[] | []>(
  tasks: T,
): Promise<{ -readonly [K in keyof T]: Awaited<T[K]> }> {
  await Promise.allSettled(tasks);
  return Promise.all(tasks);
}
