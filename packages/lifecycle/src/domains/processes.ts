import { findByEnvironment, WatchedProcess } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import type { RunIdentity } from "./hypervisor.js";

/** In the environment of a run's first process, so that it can be found even if we die before its pid is written down. */
export const TOKEN_VARIABLE = "VIRTBUS_RUN";

/** How long a guest gets to flush its disks and exit. */
export const TERM_PATIENCE_MS = 10_000;
const KILL_PATIENCE_MS = 30_000;

export async function killGuest(process: WatchedProcess): Promise<void> {
  process.signal("SIGKILL");
  if (await process.exitsWithin(KILL_PATIENCE_MS)) return;
  throw virtError(
    "SYSTEM_ERROR",
    `Failed to terminate process ${process.identity.pid} with SIGKILL: it may be stuck on storage`,
  );
}

/** Ends what a start left running when it was cut short. */
export async function killStrays({ token }: RunIdentity): Promise<void> {
  for (const stray of findByEnvironment(TOKEN_VARIABLE, token).map(WatchedProcess.of)) {
    stray?.signal("SIGKILL");
    await stray?.exited;
  }
}

/** Waits for all, so that nothing is still being set up when a failure is cleaned up after. */
export async function together<T extends readonly unknown[] | []>(
  tasks: T,
): Promise<{ -readonly [K in keyof T]: Awaited<T[K]> }> {
  await Promise.allSettled(tasks);
  return Promise.all(tasks);
}
