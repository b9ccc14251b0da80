/** The last steps of a job whose outcome is known: its images are closed, and its new files kept or removed. */

import { imageName } from "@virtbus/conf";
import { PARTIAL } from "@virtbus/host";
import { BlockJobStatus, BlockJobType, messageOf } from "@virtbus/protocol";
import { afterBackupJob } from "../backup/progress.js";
import { type BlockJob, chainFromNote } from "../guest/notes.js";
import type { Live } from "../history/scope.js";
import { PATIENT } from "../qmp/monitor.js";
import { nowOrLater, storeRunNowOrLater } from "./commands.js";
import { closeSpares, isClosed } from "./graph.js";
import { noticesOf, type Outcome } from "./job-result.js";
import { syncImages } from "./syncing.js";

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
export async function retire(live: Live, job: BlockJob, outcome: Outcome): Promise<void> {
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
