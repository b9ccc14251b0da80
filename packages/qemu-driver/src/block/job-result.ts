/** What a job does to its disk's chain: finding that out, storing it, and showing it to clients. */

import { chainOf, type Disk, type Image, setChain, sourcePath, storeOf } from "@virtbus/conf";
import type { Notice } from "@virtbus/lifecycle";
import { BlockJobStatus, BlockJobType, messageOf } from "@virtbus/protocol";
import { type BlockJob, chainFromNote, chainToNote } from "../guest/notes.js";
import { recordCommit, spliceDefined } from "../history/rewriting.js";
import { type Live, requireDisk, requireTop } from "../history/scope.js";
import { keyOf } from "../images/images.js";
import type { QemuJob } from "../qmp/commands.js";
import { storeRunNowOrLater, withRetries } from "./commands.js";
import { flushImages } from "./holding.js";
import { writesTo } from "./qemu-jobs.js";
import { syncImages } from "./syncing.js";

export type Outcome = NonNullable<BlockJob["outcome"]>;

export function pivots({ type }: BlockJob): boolean {
  return type === BlockJobType.COPY || type === BlockJobType.ACTIVE_COMMIT;
}

/** The chain that a job leaves from its `top` image down, and the images that it drops. */
export function resultOf(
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

export function noticesOf({ run }: Live, { disk, type, own }: BlockJob, status: number): Notice[] {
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
      await withRetries(live, () => recordCommit(live, dropped, tail, job.own || job.deletes || false));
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

export async function recordEnd(live: Live, job: BlockJob, seen: QemuJob | undefined): Promise<void> {
  job.outcome = await judge(live, job, seen);
  await showJob(live, job);
}
