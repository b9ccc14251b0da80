import {
  type BackupDisk,
  backupXml,
  chainOf,
  type Disk,
  hasSource,
  type Image,
  sourcePath,
} from "@virtbus/conf";
import { Rollback } from "@virtbus/host";
import { BlockJobType, virtError } from "@virtbus/protocol";
import { type Action, transact, wholeBitmaps } from "../block/bitmaps.js";
import { begin } from "../block/jobs.js";
import { jobArguments, newBlockJob, requireNoJob } from "../block/starting.js";
import { openTargets, type Target } from "../block/targets.js";
import { type BlockJob, chainToNote } from "../guest/notes.js";
import { checkpointsOf } from "../history/moments.js";
import { byDisk, type Live, requireTop } from "../history/scope.js";
import { formatNode } from "../images/nodes.js";
import { beginOutput, brokenBitmap, planCheckpoint } from "./checkpoints.js";
import { followBackup } from "./progress.js";

/** The bitmap of what has been written to a disk since a checkpoint. */
async function bitmapSince(live: Live, disk: Disk, name: string): Promise<string> {
  const { dev } = disk.target;
  const checkpoint = checkpointsOf(live.books.of(live.domain)).get(name);
  const bitmap = checkpoint.definition.disks.all.find((one) => one.name === dev)?.bitmap;
  if (
    bitmap === undefined ||
    !(await wholeBitmaps(live.run.guest, requireTop(chainOf(disk), disk))).has(bitmap)
  )
    throw brokenBitmap(dev, bitmap ?? name);
  return bitmap;
}

function targetOf(disk: Disk, { type = "file", driver, target }: BackupDisk, ending: string): Image {
  const format = driver?.type ?? "qcow2";
  if (target) return { type, format, source: target };
  const path = sourcePath(disk);
  if (!path || path.startsWith("/dev/") || type !== "file")
    throw virtError("CONFIG_UNSUPPORTED", `the backup of disk '${disk.target.dev}' needs a <target>`);
  return {
    type,
    format,
    source: { file: `${path}.${ending}`, encryption: chainOf(disk)[0]?.source.encryption },
  };
}

/** One disk's job, and the action that begins it. With a bitmap, it copies only what that marks. */
function backupOf(
  { run: { guest } }: Live,
  disk: Disk,
  target: Image[],
  bitmap: string | undefined,
): { job: BlockJob; action: Action } {
  const top = requireTop(chainOf(disk), disk);
  const job = {
    ...newBlockJob("backup", disk, BlockJobType.BACKUP, top),
    target: chainToNote(guest.notes, target),
  };
  const what = bitmap === undefined ? { sync: "full" } : { sync: "bitmap", bitmap, "bitmap-mode": "never" };
  const data = {
    ...jobArguments(job),
    device: formatNode(top),
    target: formatNode(requireTop(target, disk)),
    ...what,
  };
  return { job, action: { type: "blockdev-backup", data } };
}

/** Begins to copy the disks as they are at this instant, which is also that of the new checkpoint. */
export async function beginBackup(
  live: Live,
  xml: string,
  checkpointXml: string | undefined,
  reuse: boolean,
): Promise<void> {
  const { guest } = live.run;
  const given = backupXml.parse(xml);
  if (given.mode !== "push")
    throw virtError("CONFIG_UNSUPPORTED", "virtbus does not support /domainbackup/@mode = 'pull'");
  backupXml.requireModelled(given);
  if (guest.notes.backup) throw virtError("OPERATION_INVALID", "another backup job is already running");
  const named = byDisk(guest.definition, given.disks.all);
  const checkpoint = checkpointXml === undefined ? undefined : await planCheckpoint(live, checkpointXml);
  const ending = checkpoint?.name ?? String(Math.floor(Date.now() / 1000));
  const all: BackupDisk[] = [];
  const targets: Target[] = [];
  const bitmaps = new Map<Disk, string>();
  for (const disk of guest.definition.devices.disks) {
    const name = disk.target.dev;
    const usual = named.size === 0 && hasSource(disk) && !disk.readonly ? "yes" : "no";
    const wish: BackupDisk = named.get(disk) ?? { name, backup: usual };
    if (wish.backup === "no") {
      all.push({ name, backup: "no" });
      continue;
    }
    requireNoJob(live, disk);
    requireTop(chainOf(disk), disk);
    const incremental = wish.mode === "full" ? undefined : (wish.incremental ?? given.incremental);
    if (wish.mode === "incremental" && incremental === undefined)
      throw virtError(
        "CONFIG_UNSUPPORTED",
        `'incremental' backup mode of disk '${name}' requires setting 'incremental' field for disk or backup`,
      );
    if (incremental !== undefined) bitmaps.set(disk, await bitmapSince(live, disk, incremental));
    const image = targetOf(disk, wish, ending);
    await live.qemu.images.locate(image);
    targets.push({ disk, image, below: [] });
    const mode = incremental === undefined ? "full" : "incremental";
    all.push({ name, backup: "yes", mode, incremental, driver: { type: image.format } });
  }
  if (targets.length === 0) throw virtError("CONFIG_UNSUPPORTED", "no disks selected for backup");

  await using undo = new Rollback(live.domains.log);
  const output = beginOutput(live, undo);
  const opened = await openTargets(
    live,
    targets,
    { reuse, what: "backup file", output, renamedWhileOpen: false },
    undo,
  );
  await checkpoint?.record(output);
  const parts = opened.map(({ disk, chain }) => backupOf(live, disk, chain, bitmaps.get(disk)));
  // The check of a target may have found that it is a block device.
  const described = all.map((one) => {
    const image = opened.find(({ disk }) => disk.target.dev === one.name)?.image;
    return { ...one, type: image?.type, target: image?.source };
  });
  guest.notes.backup = {
    xml: backupXml.format({ ...given, disks: { all: described } }),
    startedAt: Date.now(),
    copiedBytes: 0,
    output,
  };
  const jobs = parts.map(({ job }) => job);
  await begin(live, jobs, async () => {
    await transact(guest, [...(checkpoint?.actions ?? []), ...parts.map(({ action }) => action)]);
    undo.keep();
    followBackup(live);
  });
}
