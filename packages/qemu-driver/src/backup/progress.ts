import { finishJob, newJob } from "@virtbus/lifecycle";
import { BlockJobStatus, BlockJobType, JobOperation, JobType, messageOf } from "@virtbus/protocol";
import { nowOrLater, storeRunNowOrLater } from "../block/commands.js";
import type { BlockJob, Notes } from "../guest/notes.js";
import type { Live } from "../history/scope.js";
import { PATIENT } from "../qmp/monitor.js";
import { withdrawCheckpoints } from "./withdrawal.js";

function backupJobs({ run }: Live): BlockJob[] {
  return run.guest.notes.jobs.filter(({ type, outcome }) => type === BlockJobType.BACKUP && !outcome);
}

/** Each job says when it has ended, so nothing waits here for a QEMU that is stuck. */
function cancel(live: Live): void {
  for (const job of backupJobs(live)) {
    job.ending = "abort";
    live.run.guest.monitor.execute("block-job-cancel", { device: job.id }, PATIENT).catch(() => {});
  }
}

/** Shows the guest's backup, if it has one, as the domain's job. */
export function followBackup(live: Live): void {
  const { domains, domain, run } = live;
  const { monitor, notes } = run.guest;
  const { backup } = notes;
  if (!backup) return;
  const job = newJob(JobOperation.BACKUP, backup.startedAt);
  job.refresh = async () => {
    const all = await monitor.glance("query-jobs");
    if (!all) return;
    const seen = all.filter(({ id }) => backupJobs(live).some((own) => own.id === id));
    const sum = (figure: "current-progress" | "total-progress"): number =>
      seen.reduce((bytes, one) => bytes + one[figure], backup.copiedBytes);
    const [processed, total] = [sum("current-progress"), sum("total-progress")];
    job.progress = { total, processed, remaining: total - processed };
  };
  job.abort.signal.addEventListener("abort", () => {
    if (job.irrevocable) return;
    backup.cancelled = true;
    if (monitor.isClosed || run.ending !== undefined) {
      finishJob(domains, domain, job, JobType.FAILED, "domain is no longer running");
      return;
    }
    cancel(live);
    domains.inBackground(`aborting the backup of '${domain.name}'`, storeRunNowOrLater(live));
  });
  run.job = job;
}

/** Gives the files of all disks their final names, or removes them all and the new checkpoint with them. */
async function endOutput(live: Live, backup: NonNullable<Notes["backup"]>): Promise<void> {
  const { outputs } = live.qemu;
  const { output } = backup;
  if (output === undefined) return;
  if (!backup.cancelled) {
    if (live.run.job) live.run.job.irrevocable = "the backup is complete";
    await outputs.finish(output).catch((error: unknown) => {
      backup.cancelled = true;
      backup.error = messageOf(error);
    });
  }
  // Otherwise a restarted service would take the files that are gone for files that were kept.
  if (backup.cancelled) await storeRunNowOrLater(live);
  await outputs.end(output);
  await nowOrLater(live, "withdraw a checkpoint", () => withdrawCheckpoints(live, live.domain));
}

/** One disk's failure ends the others, and the last to end finishes the backup. */
export async function afterBackupJob(live: Live, job: BlockJob): Promise<void> {
  const { domains, domain, run } = live;
  const { notes } = run.guest;
  const { backup } = notes;
  if (!backup) return;
  if (job.outcome?.error) backup.error ??= `${job.disk}: ${job.outcome.error}`;
  if (job.outcome?.status !== BlockJobStatus.COMPLETED) {
    backup.cancelled = true;
    cancel(live);
  }
  if (notes.jobs.some((other) => other !== job && other.type === BlockJobType.BACKUP)) return;
  await endOutput(live, backup);
  notes.backup = undefined;
  if (!run.job) return;
  run.job.progress = { total: backup.copiedBytes, processed: backup.copiedBytes, remaining: 0 };
  const result = backup.cancelled ? JobType.CANCELLED : JobType.COMPLETED;
  finishJob(domains, domain, run.job, backup.error ? JobType.FAILED : result, backup.error);
}
