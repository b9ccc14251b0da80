import { randomUUID } from "node:crypto";
import { dirname, isAbsolute, join } from "node:path";
import { type DomainDefinition, domainXml, withoutRunState } from "@virtbus/conf";
import { failedTo, ifMissing, PARTIAL, Rollback, userFiles, withDeadline } from "@virtbus/host";
import {
  DomainState,
  JobOperation,
  messageOf,
  PausedReason,
  RunningReason,
  virtError,
} from "@virtbus/protocol";
import type { Domain, DomainJob, Run } from "./domain.js";
import type { Domains } from "./domains.js";
import { requireUnneeded } from "./file-uses/overwrites.js";
import { finishJob, newJob } from "./jobs.js";
import type { RunStatus } from "./records.js";
import { formatSaveHeader, type SavedDomain } from "./save-image.js";
import { ENDINGS, endRun, pause, resume } from "./transitions.js";

export interface SaveOptions {
  path: string;
  definition: DomainDefinition;
  /** Whether a restore runs it. By default, as it is now. */
  running: boolean | undefined;
  bypassCache: boolean;
}

/** How long a guest waits for the removal of a save that failed. On a mount that hangs, it is removed later. */
const REMOVAL_WAIT_MS = 2000;

export type SaveStatus = NonNullable<RunStatus["save"]>;

/** The image is renamed into place, which would replace a device node, or a link instead of its target. */
async function resolveTarget(path: string): Promise<string> {
  if (!isAbsolute(path)) throw virtError("INVALID_ARG", `the path '${path}' must be absolute`);
  const existing = await userFiles.stat(path).catch(ifMissing);
  if (existing && !existing.isFile())
    throw virtError("INVALID_ARG", `cannot save to '${path}': not a regular file`);
  return existing ? userFiles.realpath(path) : path;
}

/** Finishes a save whose image is whole, and which a crash cut short before or after it got its name. */
export async function placeImage({ partial, path }: SaveStatus): Promise<void> {
  const failed = failedTo(`Cannot create '${path}'`);
  if (await userFiles.exists(partial).catch(failed)) await userFiles.rename(partial, path).catch(failed);
  await userFiles.access(path).catch(failed);
  await userFiles.syncDirectory(dirname(path)).catch(failed);
}

/** Puts the guest back as it was before a save that did not finish. */
export async function undoSave(domains: Domains, run: Run, save: SaveStatus): Promise<void> {
  const { name } = run.identity;
  // First of all, or a crash would have the next service finish the save and stop the guest.
  if (save.complete) {
    save.complete = false;
    await domains.storeRun(run).catch((error: unknown) => domains.log.error(messageOf(error)));
  }
  const remove = (): Promise<void> => userFiles.rm(save.partial, { force: true });
  const removed = remove().catch((error: unknown) =>
    domains.debts.owe(save.partial, `remove the unfinished save of '${name}'`, error, remove),
  );
  await withDeadline(removed, REMOVAL_WAIT_MS, () => {});
  if (run.ending || run.cleanup) return;
  await run.guest.abandonSave();
  if (save.wasRunning) await resume(run, RunningReason.SAVE_CANCELED);
  run.status.save = undefined;
  await domains.storeRun(run);
}

/** Writes a guest's memory to a new file. `path` is the name that it will get, for errors. */
export async function writeImage(
  run: Run,
  job: DomainJob,
  { partial, path }: Pick<SaveStatus, "partial" | "path">,
  saved: SavedDomain,
  bypassCache = false,
  whenOpen?: () => Promise<void>,
): Promise<void> {
  const failed = failedTo(`Cannot write '${path}'`);
  await using file = await userFiles.open(partial, "wx", 0o600).catch(failed);
  await file.writeFile(formatSaveHeader(saved)).catch(failed);
  await whenOpen?.();
  await run.guest.saveMemory(file, job.abort.signal, (progress) => {
    job.progress = progress;
  });
  await file.sync().catch(failed);
  if (bypassCache) await file.dropFromCache();
}

/** Has `write` fill a file that then takes the path. A failure or a crash before that leaves the guest as it was. */
export async function writingMemory(
  domains: Domains,
  run: Run,
  job: DomainJob,
  target: string,
  write: (save: SaveStatus) => Promise<void>,
): Promise<SaveStatus> {
  run.requireAwake();
  domains.history?.requireIdle(run);
  const path = await resolveTarget(target);
  const replaces = await userFiles.exists(path);
  if (replaces) await requireUnneeded(domains, path);
  const partial = join(dirname(path), `.${randomUUID()}${PARTIAL}`);
  const save = { path, partial, wasRunning: run.status.state === DomainState.RUNNING, complete: false };
  let named = false;
  await using undo = new Rollback(domains.log);
  // Memory that the guest has run on from would ruin its disks if it were restored.
  undo.add(() => named && !replaces && userFiles.rm(path, { force: true }));
  undo.add(() => {
    run.job = undefined;
    return undoSave(domains, run, save);
  });
  run.job = job;
  run.status.save = save;
  await domains.storeRun(run);
  await write(save);
  const failed = failedTo(`Cannot create '${path}'`);
  await userFiles.rename(partial, path).catch(failed);
  named = true;
  await userFiles.syncDirectory(dirname(path)).catch(failed);
  undo.keep();
  return save;
}

/** Saves a guest's memory and stops it. A file already at the path is replaced only by a whole image. Call it within a job. */
export async function saveDomain(
  domains: Domains,
  domain: Domain,
  run: Run,
  options: SaveOptions,
): Promise<void> {
  const job = newJob(JobOperation.SAVE);
  await writingMemory(domains, run, job, options.path, async (save) => {
    const xml = domainXml.format(withoutRunState(options.definition));
    const saved = { xml, running: options.running ?? save.wasRunning };
    // A path that cannot be written does not even pause the guest.
    await writeImage(run, job, save, saved, options.bypassCache, async () => {
      await run.guest.requireResponsive?.();
      await pause(run, PausedReason.SAVE);
    });
    job.abort.signal.throwIfAborted();
    save.complete = true;
    await domains.storeRun(run);
  });
  domain.managedSave = domains.managedSaves.has(domain.uuid);
  finishJob(domains, domain, job);
  await endRun(domains, domain, run, ENDINGS.saved);
}
