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
import { jobArguments, newBlockJob, openTarget, requireNoJob } from "../block/starting.js";
import { type BlockJob, chainToNote } from "../guest/notes.js";
import { checkpointsOf } from "../history/moments.js";
import { byDisk, type Live, requireTop } from "../history/scope.js";
import { formatNode } from "../images/nodes.js";
import { brokenBitmap, prepareCheckpoint } from "./checkpoints.js";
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
  await using undo = new Rollback(live.domains.log);
  const checkpoint =
    checkpointXml === undefined ? undefined : await prepareCheckpoint(live, checkpointXml, undo);
  const ending = checkpoint?.name ?? String(Math.floor(Date.now() / 1000));
  const [all, jobs, actions, held]: [BackupDisk[], BlockJob[], Action[], Image[][]] = [[], [], [], []];
  for (const disk of guest.definition.devices.disks) {
    const name = disk.target.dev;
    const usual = named.size === 0 && hasSource(disk) && !disk.readonly ? "yes" : "no";
    const wish: BackupDisk = named.get(disk) ?? { name, backup: usual };
    if (wish.backup === "no") {
      all.push({ name, backup: "no" });
      continue;
    }
    requireNoJob(live, disk);
    const top = requireTop(chainOf(disk), disk);
    const incremental = wish.mode === "full" ? undefined : (wish.incremental ?? given.incremental);
    if (wish.mode === "incremental" && incremental === undefined)
      throw virtError(
        "CONFIG_UNSUPPORTED",
        `'incremental' backup mode of disk '${name}' requires setting 'incremental' field for disk or backup`,
      );
    const bitmap = incremental === undefined ? undefined : await bitmapSince(live, disk, incremental);
    const image = targetOf(disk, wish, ending);
    await live.qemu.images.locate(image);
    const { chain, created } = await openTarget(
      live,
      disk,
      [image],
      { reuse, what: "backup file", held },
      undo,
    );
    held.push(chain);
    const job = {
      ...newBlockJob("backup", disk, BlockJobType.BACKUP, top),
      target: chainToNote(guest.notes, chain),
      created,
    };
    const what = bitmap === undefined ? { sync: "full" } : { sync: "bitmap", bitmap, "bitmap-mode": "never" };
    const data = {
      ...jobArguments(job),
      device: formatNode(top),
      target: formatNode(requireTop(chain, disk)),
      ...what,
    };
    jobs.push(job);
    actions.push({ type: "blockdev-backup", data });
    const mode = bitmap === undefined ? "full" : "incremental";
    all.push({
      name,
      backup: "yes",
      type: image.type,
      mode,
      incremental,
      driver: { type: image.format },
      target: image.source,
    });
  }
  if (jobs.length === 0) throw virtError("CONFIG_UNSUPPORTED", "no disks selected for backup");
  guest.notes.backup = {
    xml: backupXml.format({ ...given, disks: { all } }),
    startedAt: Date.now(),
    copiedBytes: 0,
  };
  undo.add(() => {
    guest.notes.backup = undefined;
  });
  await begin(live, jobs, async () => {
    await transact(guest, [...(checkpoint?.actions ?? []), ...actions]);
    undo.keep();
    followBackup(live);
  });
}
