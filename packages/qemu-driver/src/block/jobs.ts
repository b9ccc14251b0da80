import { chainOf, type Disk, type Image, imageName, setChain, sourcePath, storeOf } from "@virtbus/conf";
import { lifecycleNotice, type Notice } from "@virtbus/lifecycle";
import {
  BlockJobStatus,
  BlockJobType,
  DomainState,
  Lifecycle,
  messageOf,
  PausedReason,
  SuspendedDetail,
  virtError,
} from "@virtbus/protocol";
import { afterBackupJob } from "../backup/progress.js";
import { type BlockJob, chainFromNote, chainToNote } from "../guest/notes.js";
import { bitmapsOf } from "../history/moments.js";
import { recordCommit, spliceDefined } from "../history/rewriting.js";
import { type Live, requireDisk, requireTop } from "../history/scope.js";
import { removeImageFile } from "../images/creation.js";
import { keyOf } from "../images/images.js";
import type { QemuJob } from "../qmp/commands.js";
import { PATIENT } from "../qmp/monitor.js";
import { carryBitmaps, transact } from "./bitmaps.js";
import { closeSpares } from "./graph.js";
import { whilePaused } from "./holding.js";
import { isReady, pollJob, queryJob, writesTo } from "./qemu-jobs.js";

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
    return { above: [], tail: chainFromNote(guest.notes, job.target), dropped: chain };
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
  await domains.storeRun(run);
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

async function judge(
  live: Live,
  job: BlockJob,
  seen: QemuJob | undefined,
): Promise<NonNullable<BlockJob["outcome"]>> {
  const { guest } = live.run;
  const disk = requireDisk(guest.definition, job.disk);
  const error = seen ? seen.error : "QEMU does not have the job";
  const done = pivots(job)
    ? await writesTo(guest, disk, requireTop(resultOf(live, job, disk).tail, disk))
    : !error;
  if (done && job.type !== BlockJobType.BACKUP) await adoptResult(live, job, disk);
  if (job.target !== undefined) guest.notes.spares.push(job.target);
  if (job.type === BlockJobType.BACKUP && guest.notes.backup)
    guest.notes.backup.copiedBytes += seen?.["current-progress"] ?? 0;
  // A copy that was ready, and ends without an error, is whole.
  if (done || !error) job.created = undefined;
  if (done) return { status: BlockJobStatus.COMPLETED };
  return job.ending === "abort" || !error
    ? { status: BlockJobStatus.CANCELED }
    : { status: BlockJobStatus.FAILED, error };
}

async function recordEnd(live: Live, job: BlockJob, seen: QemuJob | undefined): Promise<void> {
  job.outcome = await judge(live, job, seen);
  await showJob(live, job);
}

/** The job is gone for clients only once its files are closed. */
async function retire(
  live: Live,
  job: BlockJob,
  { status, error }: NonNullable<BlockJob["outcome"]>,
): Promise<void> {
  const { domains, domain, run } = live;
  const { monitor, notes } = run.guest;
  await monitor.execute("job-dismiss", { id: job.id }).catch(() => {});
  await closeSpares(live);
  if (job.created) await removeImageFile(job.created);
  if (job.deletes)
    await live.removeEmptied(live).catch((failure: unknown) => domains.log.warn(messageOf(failure)));
  if (error) domains.log.warn(`the job on disk '${job.disk}' of '${domain.name}' failed: ${error}`);
  notes.jobs = notes.jobs.filter((other) => other !== job);
  if (job.type === BlockJobType.BACKUP) await afterBackupJob(live, job);
  await domains.storeRun(run);
  domains.announce(domain, ...noticesOf(live, job, status));
}

/**
 * The guest is paused from before QEMU switches until the definition says so. Whatever dies in
 * between, both chains hold the same data, and the next start cannot take the wrong one.
 */
async function pivot(live: Live, job: BlockJob): Promise<void> {
  const { guest } = live.run;
  const disk = requireDisk(guest.definition, job.disk);
  const [from, to] = [requireTop(chainOf(disk), disk), requireTop(resultOf(live, job, disk).tail, disk)];
  await guest.monitor.execute("block-job-set-speed", { device: job.id, speed: 0 });
  await whilePaused(live, async () => {
    await carryBitmaps(guest, from, to, bitmapsOf(live.books.of(live.domain), job.disk))
      .then((actions) => transact(guest, actions))
      .catch((error: unknown) =>
        live.domains.log.warn(`'${imageName(to)}' has no checkpoints: ${messageOf(error)}`),
      );
    await pollJob(guest, job.id, ({ status }) => status !== "standby");
    await guest.monitor.execute("job-complete", { id: job.id }).catch(async (error: unknown) => {
      if (isReady(await queryJob(guest, job.id))) throw error;
    });
    await recordEnd(live, job, await pollJob(guest, job.id)).catch((error: unknown) => {
      // The definition may still name the old chain, so the guest must not write to the new one.
      Object.assign(live.run.status, { state: DomainState.PAUSED, reason: PausedReason.UNKNOWN });
      live.domains.announce(live.domain, lifecycleNotice(Lifecycle.SUSPENDED, SuspendedDetail.PAUSED));
      throw error;
    });
  });
}

/**
 * Left to itself, QEMU drops a backing file from the header before what it has copied is on disk,
 * and a crash would then lose that. A pause flushes every image.
 */
async function finalize(live: Live, job: BlockJob): Promise<void> {
  const { guest } = live.run;
  await whilePaused(live, async () => {});
  await guest.monitor.execute("job-finalize", { id: job.id }, PATIENT).catch(async (error: unknown) => {
    if ((await queryJob(guest, job.id))?.status === "pending") throw error;
  });
  await recordEnd(live, job, await pollJob(guest, job.id));
}

/** Takes a job as far as it can go now. It is all that a restarted service has to do for it. */
export async function advance(live: Live, job: BlockJob): Promise<void> {
  const { guest } = live.run;
  const seen = job.outcome ? undefined : await queryJob(guest, job.id);
  if (!job.outcome && (!seen || seen.status === "concluded")) await recordEnd(live, job, seen);
  else if (seen && job.ending === "abort") await guest.monitor.glance("block-job-cancel", { device: job.id });
  else if (seen?.status === "pending") await finalize(live, job);
  else if (isReady(seen)) {
    if (!job.ready) {
      job.ready = true;
      await showJob(live, job, ...noticesOf(live, job, BlockJobStatus.READY));
    }
    if (job.own || job.ending === "pivot") await pivot(live, job);
  }
  if (job.outcome && guest.notes.jobs.includes(job)) await retire(live, job, job.outcome);
}

export async function advanceAll(live: Live): Promise<void> {
  for (const job of live.run.guest.notes.jobs) await advance(live, job);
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

/** Notes the jobs, then has QEMU begin them. If it does not, nothing is left of them. */
export async function begin(live: Live, jobs: BlockJob[], command: () => Promise<unknown>): Promise<void> {
  const { notes } = live.run.guest;
  notes.jobs.push(...jobs);
  try {
    await live.domains.storeRun(live.run);
    await command();
  } catch (error) {
    notes.jobs = notes.jobs.filter((job) => !jobs.includes(job));
    throw error;
  }
  await closeSpares(live);
  for (const job of jobs) await showJob(live, job);
}
