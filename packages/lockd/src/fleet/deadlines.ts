import { readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { uptime } from "node:os";
import { join } from "node:path";
import { formatRecord, ProcessIdentity, recordIfPresent, WatchedProcess } from "@virtbus/host";
import * as v from "valibot";

/** When a process must be gone, by `now`. The files mean nothing after a reboot, so they are not synced. */
const Deadline = v.object({ process: ProcessIdentity, at: v.number() });
export type Deadline = v.InferOutput<typeof Deadline>;

export const FENCE_POLL_MS = 200;

/** Milliseconds since the boot. It is the same in every process, cannot be set, and goes on while the machine sleeps. */
export const now = (): number => uptime() * 1000;

/** Whoever holds this file's lock watches the folder. */
export const watcherLock = (folder: string): string => join(folder, "lock");

export function writeDeadline(folder: string, token: string, deadline: Deadline): void {
  const path = join(folder, `${token}.json`);
  writeFileSync(`${path}.new`, formatRecord(deadline));
  renameSync(`${path}.new`, path);
}

export function removeDeadline(folder: string, token: string): void {
  rmSync(join(folder, `${token}.json`), { force: true });
}

/** By token. */
export function readDeadlines(folder: string): Map<string, Deadline> {
  const files = readdirSync(folder).filter((name) => name.endsWith(".json"));
  return new Map(
    files.flatMap((name) => {
      const deadline = recordIfPresent(join(folder, name), Deadline);
      return deadline ? [[name.slice(0, -".json".length), deadline] as const] : [];
    }),
  );
}

export function kill(process: ProcessIdentity): void {
  const watched = WatchedProcess.of(process);
  watched?.signal("SIGKILL");
  watched?.release();
}
