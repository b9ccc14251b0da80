import { chainOf, type Image, imageName } from "@virtbus/conf";
import { messageOf } from "@virtbus/protocol";
import type { BlockJob } from "../guest/notes.js";
import { bitmapsOf } from "../history/moments.js";
import { type Live, requireDisk, requireTop } from "../history/scope.js";
import { PATIENT } from "../qmp/monitor.js";
import { carryBitmaps, transact } from "./bitmaps.js";
import { executeChange, withRetries } from "./commands.js";
import { whilePaused } from "./holding.js";
import { recordEnd, resultOf } from "./job-result.js";
import { isReady, pollJob, queryJob } from "./qemu-jobs.js";
import { syncImages } from "./syncing.js";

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

/**
 * The guest is paused from before QEMU switches until the definition says so. Whatever dies in
 * between, both chains hold the same data, and the next start cannot take the wrong one.
 */
export async function pivot(live: Live, job: BlockJob): Promise<void> {
  const { domains, domain, run } = live;
  const disk = requireDisk(run.guest.definition, job.disk);
  const [from, to] = [requireTop(chainOf(disk), disk), requireTop(resultOf(live, job, disk).tail, disk)];
  // QEMU cannot switch back, so the two steps that must follow the switch are tried before it.
  await syncImages([to]);
  if (domain.config) await domains.storeConfig(domain, domain.config);
  await executeChange(run.guest, "block-job-set-speed", { device: job.id, speed: 0 });
  await whilePaused(live, async () => {
    await beginSwitch(live, job, from, to);
    job.switched = true;
    await withRetries(live, async () => recordEnd(live, job, await pollJob(run.guest, job.id)));
  });
}
