import { BlockJobStatus, BlockJobType, messageOf, virtError } from "@virtbus/protocol";
import { withdrawCheckpoints } from "../backup/withdrawal.js";
import type { BlockJob } from "../guest/notes.js";
import { type Live, requireDisk } from "../history/scope.js";
import type { QemuJob } from "../qmp/commands.js";
import { PATIENT } from "../qmp/monitor.js";
import { nowOrLater, storeRunNowOrLater, withRetries } from "./commands.js";
import { finishReadyCopies, nameReadyCopy } from "./copies.js";
import { closeSpares } from "./graph.js";
import { endHold, flushImages } from "./holding.js";
import { noticesOf, recordEnd, resultOf, showJob } from "./job-result.js";
import { retire } from "./job-retirement.js";
import { pivot } from "./pivot.js";
import { isReady, pollJob, queryJob } from "./qemu-jobs.js";
import { syncImages } from "./syncing.js";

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

async function cancel({ run: { guest } }: Live, { id, failure }: BlockJob): Promise<void> {
  const args = { device: id, force: failure !== undefined };
  await guest.monitor.execute("block-job-cancel", args, PATIENT).catch(async (error: unknown) => {
    // A job that is ending by itself cannot be cancelled, and need not be.
    const status = (await queryJob(guest, id))?.status;
    if (status !== undefined && status !== "aborting" && status !== "concluded") throw error;
  });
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
function advanceLater(live: Live, failure: unknown): void {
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

async function awaitEnd(live: Live, job: BlockJob): Promise<void> {
  const { guest } = live.run;
  const needsUs = (seen: QemuJob): boolean =>
    (isReady(seen) || seen.status === "pending") && job.ending !== "abort";
  while (guest.notes.jobs.includes(job)) {
    await pollJob(guest, job.id, needsUs);
    await advance(live, job);
  }
}

function requireSuccess({ disk, outcome }: BlockJob): void {
  if (outcome?.error)
    throw virtError("OPERATION_FAILED", `the job on disk '${disk}' failed: ${outcome.error}`);
}

/** Sees a job through to its end, and throws if it fails. */
export async function awaitJob(live: Live, job: BlockJob): Promise<void> {
  await awaitEnd(live, job);
  requireSuccess(job);
}

/** Has QEMU pivot or cancel. A request that fails is withdrawn, so that nothing carries it out later. */
async function requestEnd(live: Live, job: BlockJob, ending: "pivot" | "abort"): Promise<void> {
  await live.run.guest.requireResponsive();
  const before = job.ending;
  job.ending = ending;
  try {
    await showJob(live, job);
    await advance(live, job);
  } catch (error) {
    // It is too late for that once QEMU has acted, and the caller sees the job through.
    if (job.switched || job.outcome) return advanceLater(live, error);
    job.ending = before;
    await showJob(live, job);
    throw error;
  }
}

/** For a client's pivot or abort. */
export async function endJob(
  live: Live,
  job: BlockJob,
  ending: "pivot" | "abort",
  waits: boolean,
): Promise<void> {
  await requestEnd(live, job, ending);
  if (!waits) return;
  await withRetries(live, () => awaitEnd(live, job).finally(() => endHold(live))).catch((error: unknown) => {
    advanceLater(live, error);
    // The stored definition names the new chain, so the pivot stands.
    if (job.outcome?.status !== BlockJobStatus.COMPLETED) throw error;
  });
  requireSuccess(job);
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
