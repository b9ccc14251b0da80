import { setTimeout as sleep } from "node:timers/promises";
import { chainOf, type Disk, type Image, imageName, setChain, sourcePath, storeOf } from "@virtbus/conf";
import { PARTIAL } from "@virtbus/host";
import type { Notice } from "@virtbus/lifecycle";
import { BlockJobStatus, BlockJobType, messageOf, virtError } from "@virtbus/protocol";
import { afterBackupJob } from "../backup/progress.js";
import { withdrawCheckpoints } from "../backup/withdrawal.js";
import { type BlockJob, chainFromNote, chainToNote } from "../guest/notes.js";
import { bitmapsOf } from "../history/moments.js";
import { recordCommit, spliceDefined } from "../history/rewriting.js";
import { type Live, requireDisk, requireTop } from "../history/scope.js";
import { keyOf } from "../images/images.js";
import type { QemuJob } from "../qmp/commands.js";
import { PATIENT } from "../qmp/monitor.js";
import { carryBitmaps, transact } from "./bitmaps.js";
import { executeChange, nowOrLater, storeRunNowOrLater } from "./commands.js";
import { finishReadyCopies, nameReadyCopy } from "./copies.js";
import { closeSpares, isClosed } from "./graph.js";
import { endHold, flushImages, whilePaused } from "./holding.js";
import { isReady, pollJob, queryJob, writesTo } from "./qemu-jobs.js";
import { syncImages } from "./syncing.js";

const SWITCH_ATTEMPTS = 10;
const SWITCH_RETRY_MS = 200;

type Outcome = NonNullable<BlockJob["outcome"]>;

export function pivots({ type }: BlockJob): boolean {
  return type === BlockJobType.COPY || type === BlockJobType.ACTIVE_COMMIT;
}

/** The chain that a job leaves from its `top` image down, and the images that it drops. */
function resultOf(
  { run: { guest } }: Live,
  job: BlockJob,
  disk: Disk,
): { above: Image[]; tail: Image[]; dropped: Image[] } {
  const chain = chainOf(disk);
  const top = chain.findIndex(({ index }) => index === job.top);
  const base = job.base === undefined ? chain.length : chain.findIndex(({ index }) => index === job.base);
  if (job.target !== undefined)
    return { above: [], tail: chainFromNote(guest.notes, job.finalTarget ?? job.target), dropped: chain };
  if (job.type === BlockJobType.PULL)
    return { above: [], tail: [...chain.slice(0, 1), ...chain.slice(base)], dropped: chain.slice(1, base) };
  return { above: chain.slice(0, top), tail: chain.slice(base), dropped: chain.slice(top, base) };
}

/** Shows in the live XML where the job is taking its disk, and stores the run. */
export async function showJob(live: Live, job: BlockJob, ...notices: Notice[]): Promise<void> {
  const { domains, domain, run } = live;
  const disk = requireDisk(run.guest.definition, job.disk);
  const [image, ...below] = pivots(job) && !job.outcome ? resultOf(live, job, disk).tail : [];
  const isCopy = job.type === BlockJobType.COPY;
  disk.mirror = image && {
    ...{ type: image.type, format: image.format, source: { ...image.source, index: image.index } },
    ...(isCopy && { backingStore: storeOf(below) }),
    ...(isCopy && image.type === "file" && { file: sourcePath(image), fileFormat: image.format }),
    job: isCopy ? "copy" : "active-commit",
    ready: job.ending ?? (job.ready ? "yes" : undefined),
  };
  run.refresh();
  await storeRunNowOrLater(live);
  domains.announce(domain, ...notices);
}

function noticesOf({ run }: Live, { disk, type, own }: BlockJob, status: number): Notice[] {
  const path = sourcePath(requireDisk(run.guest.definition, disk));
  if (own) return [];
  return [
    ...(path ? [{ blockJobByPath: { disk: path, type, status } }] : []),
    { blockJob: { disk, type, status } },
  ];
}

/** Makes every record say what QEMU has done to the chain. Safe to repeat until the run is stored. */
async function adoptResult(live: Live, job: BlockJob, disk: Disk): Promise<void> {
  const { books, domain, domains, run } = live;
  const { above, tail, dropped } = resultOf(live, job, disk);
  // No definition may name the new chain, and no emptied file may go, before the data and the new header are on disk.
  if (pivots(job)) await flushImages(live);
  domain.requireRun();
  if (job.output !== undefined) await live.qemu.outputs.keep(job.output);
  await syncImages([...above.slice(-1), ...tail.slice(0, 1)]);
  const at = await keyOf(requireTop(chainOf(disk).slice(above.length), disk));
  await spliceDefined(live, { at, tail, dev: job.disk });
  try {
    if (job.type === BlockJobType.COMMIT || job.type === BlockJobType.ACTIVE_COMMIT)
      await recordCommit(live, dropped, tail, job.own || job.deletes || false);
    // What a copy leaves behind is the user's to keep.
    if (job.type === BlockJobType.COPY)
      await books.update(domain, { overlays: books.of(domain).overlays.filter(({ path }) => path !== at) });
  } catch (error) {
    domains.log.error(`the snapshots of '${domain.name}' keep their files: ${messageOf(error)}`);
  }
  run.guest.notes.spares.push(chainToNote(run.guest.notes, dropped));
  setChain(disk, [...above, ...tail]);
}

async function judge(live: Live, job: BlockJob, seen: QemuJob | undefined): Promise<Outcome> {
  const { guest } = live.run;
  const disk = requireDisk(guest.definition, job.disk);
  const error = seen ? seen.error : "QEMU does not have the job";
  const done = pivots(job)
    ? await writesTo(guest, disk, requireTop(resultOf(live, job, disk).tail, disk))
    : !error;
  if (done && job.type !== BlockJobType.BACKUP)
    await adoptResult(live, job, disk).catch((failure: unknown) => {
      job.switched = pivots(job);
      throw failure;
    });
  if (job.target !== undefined) guest.notes.spares.push(job.target);
  if (job.type === BlockJobType.BACKUP && guest.notes.backup)
    guest.notes.backup.copiedBytes += seen?.["current-progress"] ?? 0;
  if (done) return { status: BlockJobStatus.COMPLETED };
  if (job.failure !== undefined) return { status: BlockJobStatus.FAILED, error: job.failure };
  if (!error) return { status: BlockJobStatus.CANCELED, whole: true };
  return job.ending === "abort"
    ? { status: BlockJobStatus.CANCELED }
    : { status: BlockJobStatus.FAILED, error };
}

async function recordEnd(live: Live, job: BlockJob, seen: QemuJob | undefined): Promise<void> {
  job.outcome = await judge(live, job, seen);
  await showJob(live, job);
}

/** Keeps the target of a copy that was ready and has ended without an error, and removes that of any other. */
async function endCopy(live: Live, { output }: BlockJob, outcome: Outcome): Promise<Outcome> {
  const { outputs } = live.qemu;
  if (output === undefined) return outcome;
  try {
    if (outcome.whole) await outputs.finish(output);
    return outcome;
  } catch (error) {
    return { status: BlockJobStatus.FAILED, error: messageOf(error) };
  } finally {
    await outputs.end(output);
  }
}

/** Closes a job's images. A target that QEMU has not closed may lack its last tables, which fails the job. */
async function closeImages(live: Live, job: BlockJob, outcome: Outcome): Promise<Outcome> {
  const { guest } = live.run;
  await guest.monitor.execute("job-dismiss", { id: job.id }, PATIENT).catch(() => {});
  await nowOrLater(live, "close the images of a job", () => closeSpares(live));
  const [target] = chainFromNote(guest.notes, job.target);
  const isKept =
    job.type === BlockJobType.BACKUP ? outcome.status === BlockJobStatus.COMPLETED : outcome.whole;
  if (!target || !isKept) return outcome;
  if (!(await isClosed(guest, target)))
    return { status: BlockJobStatus.FAILED, error: "QEMU did not close the target" };
  // A file with a hidden name is synced when it gets its final one.
  if (imageName(target).endsWith(PARTIAL)) return outcome;
  return syncImages([target]).then(
    () => outcome,
    (error: unknown) => ({ status: BlockJobStatus.FAILED, error: messageOf(error) }),
  );
}

/**
 * The job is gone for clients only once its files are closed. One that changed no chain ends
 * even if nothing can be stored, since its target may be what has filled the disk.
 */
async function retire(live: Live, job: BlockJob, outcome: Outcome): Promise<void> {
  const { domains, domain, run } = live;
  const { notes } = run.guest;
  // Once QEMU has forgotten the job, only the stored run says that the chain has changed.
  if (outcome.status === BlockJobStatus.COMPLETED && job.type !== BlockJobType.BACKUP)
    await domains.storeRun(run);
  job.outcome = await endCopy(live, job, await closeImages(live, job, outcome));
  const { status, error } = job.outcome;
  if (job.deletes)
    await live.removeEmptied(live).catch((failure: unknown) => domains.log.warn(messageOf(failure)));
  if (error) domains.log.warn(`the job on disk '${job.disk}' of '${domain.name}' failed: ${error}`);
  if (job.type === BlockJobType.BACKUP) await afterBackupJob(live, job);
  notes.jobs = notes.jobs.filter((other) => other !== job);
  await storeRunNowOrLater(live);
  domains.announce(domain, ...noticesOf(live, job, status));
}

/** Has QEMU begin to switch. If this fails it has not, and the job is ready as before. */
async function beginSwitch(live: Live, job: BlockJob, from: Image, to: Image): Promise<void> {
  const { guest } = live.run;
  await carryBitmaps(guest, from, to, bitmapsOf(live.books.of(live.domain), job.disk))
    .then((actions) => transact(guest, actions))
    .catch((error: unknown) =>
      live.domains.log.warn(`'${imageName(to)}' has no checkpoints: ${messageOf(error)}`),
    );
  await pollJob(guest, job.id, ({ status }) => status !== "standby");
  await guest.monitor.execute("job-complete", { id: job.id }, PATIENT).catch(async (error: unknown) => {
    if (isReady(await queryJob(guest, job.id))) throw error;
  });
}

/** QEMU cannot switch back, so a fault that passes must not fail the call. */
async function recordSwitch(live: Live, job: BlockJob): Promise<void> {
  const seen = await pollJob(live.run.guest, job.id);
  for (let attempt = 1; ; attempt++) {
    try {
      return await recordEnd(live, job, seen);
    } catch (error) {
      if (attempt === SWITCH_ATTEMPTS || live.run.cleanup) throw error;
      await sleep(SWITCH_RETRY_MS);
    }
  }
}

/**
 * The guest is paused from before QEMU switches until the definition says so. Whatever dies in
 * between, both chains hold the same data, and the next start cannot take the wrong one.
 */
async function pivot(live: Live, job: BlockJob): Promise<void> {
  const { domains, domain, run } = live;
  const disk = requireDisk(run.guest.definition, job.disk);
  const [from, to] = [requireTop(chainOf(disk), disk), requireTop(resultOf(live, job, disk).tail, disk)];
  let switching = false;
  try {
    // The two steps that must follow the switch are tried before it, while the call can still fail.
    await syncImages([to]);
    if (domain.config) await domains.storeConfig(domain, domain.config);
    await executeChange(run.guest, "block-job-set-speed", { device: job.id, speed: 0 });
    await whilePaused(live, async () => {
      await beginSwitch(live, job, from, to);
      switching = true;
      await recordSwitch(live, job);
    });
  } catch (error) {
    if (!switching && job.ending === "pivot") {
      job.ending = undefined;
      await showJob(live, job);
    }
    throw error;
  }
}

/** Left to itself, QEMU drops a backing file from the header before what it has copied is on disk. */
async function finalize(live: Live, job: BlockJob): Promise<void> {
  const { guest } = live.run;
  await flushImages(live);
  await syncImages(resultOf(live, job, requireDisk(guest.definition, job.disk)).tail.slice(0, 1));
  await guest.monitor.execute("job-finalize", { id: job.id }, PATIENT).catch(async (error: unknown) => {
    if ((await queryJob(guest, job.id))?.status === "pending") throw error;
  });
  await recordEnd(live, job, await pollJob(guest, job.id));
}

/** A job that has ended meanwhile cannot be cancelled, and need not be. */
async function cancel({ run: { guest } }: Live, { id, failure }: BlockJob): Promise<void> {
  const args = { device: id, force: failure !== undefined };
  await guest.monitor.execute("block-job-cancel", args, PATIENT).catch(() => {});
}

/** Tells clients that a job is ready. A copy whose file cannot have its final name fails instead. */
async function becomeReady(live: Live, job: BlockJob): Promise<void> {
  try {
    await nameReadyCopy(live, job);
  } catch (error) {
    job.failure = messageOf(error);
    job.ending = "abort";
    await showJob(live, job);
    return cancel(live, job);
  }
  job.ready = true;
  await showJob(live, job, ...noticesOf(live, job, BlockJobStatus.READY));
}

/** Takes a job as far as it can go now. It is all that a restarted service has to do for it. */
export async function advance(live: Live, job: BlockJob): Promise<void> {
  const { guest } = live.run;
  const seen = job.outcome ? undefined : await queryJob(guest, job.id);
  if (!job.outcome && (!seen || seen.status === "concluded")) await recordEnd(live, job, seen);
  else if (seen && job.ending === "abort") await cancel(live, job);
  else if (seen?.status === "pending") await finalize(live, job);
  else if (isReady(seen)) {
    guest.beforeTerminate = () => finishReadyCopies(live);
    if (!job.ready) await becomeReady(live, job);
    if (job.own || job.ending === "pivot") await pivot(live, job);
  }
  if (job.outcome && guest.notes.jobs.includes(job)) await retire(live, job, job.outcome);
}

/** Removes what was made for jobs that never began, since the service was killed first. */
async function endStrayOutputs(live: Live): Promise<void> {
  const { outputs } = live.qemu;
  const { jobs, backup } = live.run.guest.notes;
  const inUse = [backup?.output, ...jobs.map(({ output }) => output)];
  const strays = outputs.openIn(live.run.identity).filter((id) => !inUse.includes(id));
  if (strays.length > 0) await closeSpares(live);
  for (const id of strays) await outputs.end(id);
  await withdrawCheckpoints(live, live.domain);
}

async function advanceEach(live: Live): Promise<void> {
  for (const job of live.run.guest.notes.jobs) await advance(live, job);
  await endStrayOutputs(live);
}

/** QEMU says only once that a job waits, so a step that has failed is tried again. */
export function advanceLater(live: Live, failure: unknown): void {
  const again = (): Promise<void> => advanceEach(live).finally(() => endHold(live));
  live.domains.owe(live.domain, live.run, "go on with the block jobs", failure, again);
}

export async function advanceAll(live: Live): Promise<void> {
  await advanceEach(live).catch((error: unknown) => {
    // The jobs of a guest that is being ended go with it.
    if (live.run.ending) return;
    advanceLater(live, error);
    throw error;
  });
}

/** Sees a job through to its end, and throws if it fails. */
export async function awaitJob(live: Live, job: BlockJob): Promise<void> {
  while (!job.outcome) {
    await pollJob(
      live.run.guest,
      job.id,
      (seen) => (isReady(seen) || seen.status === "pending") && job.ending !== "abort",
    );
    await advance(live, job);
  }
  if (job.outcome.error)
    throw virtError("OPERATION_FAILED", `the job on disk '${job.disk}' failed: ${job.outcome.error}`);
}

/** Notes the jobs, then has QEMU begin them. If it does not, nothing is left of them. Once it has, this does not fail. */
export async function begin(live: Live, jobs: BlockJob[], command: () => Promise<unknown>): Promise<void> {
  const { notes } = live.run.guest;
  notes.jobs.push(...jobs);
  try {
    await live.domains.storeRun(live.run);
    await command();
  } catch (error) {
    notes.jobs = notes.jobs.filter((job) => !jobs.includes(job));
    if (jobs.some(({ type }) => type === BlockJobType.BACKUP)) notes.backup = undefined;
    await storeRunNowOrLater(live);
    throw error;
  }
  await nowOrLater(live, "close the images of a job", () => closeSpares(live));
  for (const job of jobs) await showJob(live, job);
}
