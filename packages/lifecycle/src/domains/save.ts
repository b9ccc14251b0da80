import { existsSync } from "node:fs";
import { open, realpath, rm, stat } from "node:fs/promises";
import { dirname, isAbsolute, join } from "node:path";
import { type DomainDefinition, domainXml, withoutRunState } from "@virtbus/conf";
import { dropFromCache, failedTo, ifMissing, PARTIAL, Rollback, renameDurably } from "@virtbus/host";
import { DomainState, JobOperation, PausedReason, RunningReason, virtError } from "@virtbus/protocol";
import type { Domain, DomainJob, Run } from "./domain.js";
import type { Domains } from "./domains.js";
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

type SaveStatus = NonNullable<RunStatus["save"]>;

/** The image is renamed into place, which would replace a device node, or a link instead of its target. */
async function resolveTarget(path: string): Promise<string> {
  if (!isAbsolute(path)) throw virtError("INVALID_ARG", `the path '${path}' must be absolute`);
  const existing = await stat(path).catch(ifMissing);
  if (existing && !existing.isFile())
    throw virtError("INVALID_ARG", `cannot save to '${path}': not a regular file`);
  return existing ? realpath(path) : path;
}

/** The part of a save after its image is whole. */
export async function placeImage({ partial, path }: SaveStatus): Promise<void> {
  if (existsSync(partial)) await renameDurably(partial, path).catch(failedTo(`Cannot create '${path}'`));
}

/** Puts the guest back as it was before a save that did not finish. */
export async function undoSave(
  domains: Domains,
  run: Run,
  { partial, wasRunning }: SaveStatus,
): Promise<void> {
  await rm(partial, { force: true });
  if (run.ending || run.cleanup) return;
  await run.guest.abandonSave();
  if (wasRunning) await resume(run, RunningReason.SAVE_CANCELED);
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
  await using file = await open(partial, "wx", 0o600).catch(failed);
  await file.writeFile(formatSaveHeader(saved)).catch(failed);
  await whenOpen?.();
  await run.guest.saveMemory(file.fd, job.abort.signal, (progress) => {
    job.progress = progress;
  });
  await file.sync().catch(failed);
  if (bypassCache) dropFromCache(file.fd);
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
  const partial = join(dirname(path), `.${run.identity.token}${PARTIAL}`);
  const save = { path, partial, wasRunning: run.status.state === DomainState.RUNNING, complete: false };
  await using undo = new Rollback(domains.log);
  undo.add(() => {
    run.job = undefined;
    return undoSave(domains, run, save);
  });
  run.job = job;
  run.status.save = save;
  await domains.storeRun(run);
  await write(save);
  await placeImage(save);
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
    await writeImage(run, job, save, saved, options.bypassCache, () => pause(run, PausedReason.SAVE));
    job.abort.signal.throwIfAborted();
    save.complete = true;
    await domains.storeRun(run);
  });
  domain.managedSave = domains.managedSaves.has(domain.uuid);
  finishJob(domains, domain, job);
  await endRun(domains, domain, run, ENDINGS.saved);
}
