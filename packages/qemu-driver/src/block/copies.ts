/** The file of a block copy: it gets its final name when the copy is ready, and stays if the copy ends whole. */

import { withDeadline } from "@virtbus/host";
import { BlockJobType, messageOf } from "@virtbus/protocol";
import type { BlockJob } from "../guest/notes.js";
import type { Live } from "../history/scope.js";
import { PATIENT } from "../qmp/monitor.js";
import { nowOrLater } from "./commands.js";
import { holdLocks } from "./graph.js";
import { pollJob } from "./qemu-jobs.js";

/** How long the end of a guest waits for its ready copies. */
const LAST_WRITES_MS = 10_000;

/** Safe to repeat until the run is stored. */
export async function nameReadyCopy(live: Live, job: BlockJob): Promise<void> {
  const { finalTarget, output } = job;
  if (finalTarget === undefined || output === undefined) return;
  await live.qemu.outputs.publish(output);
  job.target = finalTarget;
  job.finalTarget = undefined;
  await nowOrLater(live, "rename the lock of a copy", () => holdLocks(live));
}

async function finishCopies({ run: { guest }, qemu }: Live, jobs: BlockJob[]): Promise<void> {
  const { monitor, notes } = guest;
  notes.held = true;
  await monitor.execute("stop", undefined, PATIENT);
  for (const job of jobs) {
    // It may have ended by itself, which the next step finds out.
    await monitor.execute("block-job-cancel", { device: job.id }, PATIENT).catch(() => {});
    const end = (await pollJob(guest, job.id)) ?? job.outcome;
    if (!end || end.error) continue;
    // Each pause flushes every image.
    await monitor.execute("stop", undefined, PATIENT);
    if (job.output !== undefined) await qemu.outputs.finish(job.output);
  }
}

/**
 * For a guest that is about to be ended. A ready copy lags behind the last writes, and QEMU drops those
 * when it exits. So the copy is finished first, and then holds what the disk holds.
 */
export async function finishReadyCopies(live: Live): Promise<void> {
  const { monitor, notes } = live.run.guest;
  const jobs = notes.jobs.filter(
    ({ type, ready, ending, outcome }) =>
      type === BlockJobType.COPY && ready && ending !== "pivot" && !outcome,
  );
  if (jobs.length === 0 || !(await monitor.glance("query-status"))) return;
  const finished = finishCopies(live, jobs).catch((error: unknown) =>
    live.domains.log.warn(`a block copy of '${live.domain.name}' was not finished: ${messageOf(error)}`),
  );
  await withDeadline(finished, LAST_WRITES_MS, () => {});
}
