import { finishJob, newJob } from "@virtbus/lifecycle";
import { BlockJobStatus, BlockJobType, JobOperation, JobType } from "@virtbus/protocol";
import type { BlockJob } from "../guest/notes.js";
import type { Live } from "../history/scope.js";
import { removeImageFile } from "../images/creation.js";

function backupJobs({ run }: Live): BlockJob[] {
  return run.guest.notes.jobs.filter(({ type, outcome }) => type === BlockJobType.BACKUP && !outcome);
}

async function cancel(live: Live): Promise<void> {
  const jobs = backupJobs(live);
  for (const job of jobs) job.ending = "abort";
  for (const { id } of jobs) await live.run.guest.monitor.glance("block-job-cancel", { device: id });
}

/** Half a backup would pass for a whole one. */
async function loseWithGuest(live: Live): Promise<void> {
  for (const { created } of backupJobs(live)) if (created) await removeImageFile(created);
}

/** Shows the guest's backup, if it has one, as the domain's job. */
export function followBackup(live: Live): void {
  const { domains, domain, run } = live;
  const { monitor, notes } = run.guest;
  const { backup } = notes;
  if (!backup) return;
  const job = newJob(JobOperation.BACKUP, backup.startedAt);
  job.refresh = async () => {
    const all = (await monitor.glance("query-jobs")) ?? [];
    const seen = all.filter(({ id }) => backupJobs(live).some((own) => own.id === id));
    const sum = (figure: "current-progress" | "total-progress"): number =>
      seen.reduce((bytes, one) => bytes + one[figure], backup.copiedBytes);
    const [processed, total] = [sum("current-progress"), sum("total-progress")];
    job.progress = { total, processed, remaining: total - processed };
  };
  job.abort.signal.addEventListener("abort", () => {
    const isGone = monitor.isClosed || run.ending !== undefined;
    backup.cancelled = true;
    if (isGone) finishJob(domains, domain, job, JobType.FAILED, "domain is no longer running");
    domains.inBackground(
      `ending the backup of '${domain.name}'`,
      isGone ? loseWithGuest(live) : cancel(live),
    );
  });
  run.job = job;
}

/** One disk's failure ends the others, and the last to end finishes the backup. */
export async function afterBackupJob(live: Live, { disk, outcome }: BlockJob): Promise<void> {
  const { domains, domain, run } = live;
  const { notes } = run.guest;
  const { backup } = notes;
  if (!backup) return;
  if (outcome?.error) backup.error ??= `${disk}: ${outcome.error}`;
  if (outcome?.status !== BlockJobStatus.COMPLETED) {
    backup.cancelled = true;
    await cancel(live);
  }
  if (notes.jobs.some(({ type }) => type === BlockJobType.BACKUP)) return;
  notes.backup = undefined;
  if (!run.job) return;
  run.job.progress = { total: backup.copiedBytes, processed: backup.copiedBytes, remaining: 0 };
  const result = backup.error ? JobType.FAILED : backup.cancelled ? JobType.CANCELLED : JobType.COMPLETED;
  finishJob(domains, domain, run.job, result, backup.error);
}
