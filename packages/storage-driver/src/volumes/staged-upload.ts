/** An upload that goes to a hidden file first, so that one which is cut short leaves its volume as it was. */
import type { BigIntStats } from "node:fs";
import { dirname, join } from "node:path";
import { failedTo, hasCode, Permission, Rollback, runToEnd, type UserFile, userFiles } from "@virtbus/host";
import { failedAt } from "../failures.js";
import type { Span, Volume } from "../pools/backend.js";
import { unfinishedName } from "../unfinished.js";
import { formatAfterUpload } from "./format-changes.js";
import { type FormatRecord, identityOf, replacementOf } from "./format-records.js";
import { openVolume, type VolumeSite } from "./site.js";
import { CHUNK_BYTES, copySpan, dataSpans } from "./spans.js";
import { noteUpload, receiveInto, type Upload } from "./upload.js";

/** So much of a volume's old data is always worth copying, to replace the volume in one step. */
const ALWAYS_COPIED_BYTES = 16 * CHUNK_BYTES;

interface Staging {
  site: VolumeSite;
  volume: Volume;
  /** The volume's file, and how it was before the upload. */
  file: UserFile;
  before: BigIntStats;
  draft: UserFile;
  draftPath: string;
}

/** For `.catch`: a pool without room for a second copy of the old data may still take the upload in place. */
function unlessFull(error: unknown): false {
  if (hasCode(error, "ENOSPC", "EDQUOT")) return false;
  throw error;
}

const isReserved = ({ blocks, size }: BigIntStats): boolean => size > 0n && blocks * 512n >= size;

/** A pool may have no room for a draft beside a new volume's reserved space, which holds nothing yet. */
async function releaseReservation({ site, volume, file, before }: Staging, undo: Rollback): Promise<void> {
  const size = Number(before.size);
  if (!isReserved(before) || Number.isFinite(await file.seekNext(0, "data"))) return;
  if ((await site.backends.of(volume.pool).survey(volume.pool)).available >= size) return;
  if (await file.punchHole(0, size)) undo.add(() => file.allocate(0, size));
}

/** The old data that the upload does not cover, or undefined if that is much more than was uploaded. */
async function dataAround({ file, before }: Staging, { start, end }: Span): Promise<Span[] | undefined> {
  const spans: Span[] = [];
  let budget = Math.max(end - start, ALWAYS_COPIED_BYTES);
  for (const side of [
    { start: 0, end: start },
    { start: end, end: Number(before.size) },
  ]) {
    for await (const span of dataSpans(file, side)) {
      budget -= span.end - span.start;
      if (budget < 0) return undefined;
      spans.push(span);
    }
  }
  return spans;
}

/** Gives the draft the volume's owner, mode, ACLs and label. False if it cannot have them. */
async function copyAttributes({ volume, before, draft, draftPath }: Staging): Promise<boolean> {
  await userFiles.requireResponsive(draftPath);
  const options = ["--attributes-only", "--preserve=all", "--no-preserve=timestamps"];
  const { status } = await runToEnd("cp", [...options, "--", volume.path, draftPath]);
  const { uid, gid } = await draft.stat({ bigint: true });
  return status === 0 && uid === before.uid && gid === before.gid;
}

/** Makes the draft all that the volume is to be. False if it cannot take the volume's place. */
async function completeDraft(staging: Staging, written: Span): Promise<boolean> {
  const { volume, before, draft } = staging;
  // A link's target and a file's other names must get the new data too.
  if (before.nlink > 1n || (await userFiles.lstat(volume.path)).isSymbolicLink()) return false;
  const kept = await dataAround(staging, written);
  if (!kept || !(await copyAttributes(staging))) return false;
  await using old = await openVolume(volume, "read");
  const size = Math.max(Number(before.size), await draft.length());
  await draft.truncate(size);
  for (const span of kept) await copySpan(old, draft, span);
  if (isReserved(before) && !isReserved(await draft.stat({ bigint: true }))) await draft.allocate(0, size);
  await draft.sync();
  return true;
}

/** Only a crash or a failing disk can leave this half done. */
async function copyIntoVolume({ file, before, draft }: Staging, written: Span): Promise<void> {
  if (before.size < written.end || !isReserved(await file.stat({ bigint: true }))) {
    await file.allocate(written.start, written.end - written.start).catch(async (error: unknown) => {
      await file.truncate(Number(before.size));
      throw error;
    });
  }
  await copySpan(draft, file, written);
  await file.sync();
}

async function replaceVolume(
  staging: Staging,
  known: FormatRecord | undefined,
  written: Span,
): Promise<void> {
  const { site, volume, draft, draftPath } = staging;
  const record = known && {
    ...(await formatAfterUpload(known, draftPath, written)),
    ...identityOf(await draft.stat({ bigint: true })),
    unfinished: draftPath,
  };
  // Whichever file has the name after a crash has a record.
  if (record) await site.records.write({ ...record, path: replacementOf(volume.path) });
  await userFiles.renameDurably(draftPath, volume.path);
  if (record) await site.records.write({ ...record, path: volume.path });
}

/** The draft's record stays if the draft cannot be removed, or is the only one that the volume's new file has. */
async function removeDraft({ records }: VolumeSite, path: string, draftPath: string): Promise<void> {
  await userFiles.rm(draftPath, { force: true });
  const inEffect = records.find(path, identityOf(await userFiles.stat(path, { bigint: true })));
  if (inEffect?.path !== replacementOf(path)) await records.forget(replacementOf(path));
}

/** For a volume that is a file. Call it with the volume locked. */
export async function uploadStaged(site: VolumeSite, volume: Volume, upload: Upload): Promise<void> {
  const { records, log } = site;
  const { path } = volume;
  await using file = await openVolume(volume, "write");
  const before = await file.stat({ bigint: true });
  const known = records.find(path, identityOf(before));
  if (known && known.path !== path) await records.write({ ...known, path });

  // The space can be reserved again only once the draft has gone, so this is undone last.
  await using reservation = new Rollback(log);
  await using undo = new Rollback(log);
  const draftPath = join(dirname(path), unfinishedName());
  // A record comes first, so that what a crash leaves behind can be found.
  await records.write({ path: replacementOf(path), imageFormat: "raw", inode: -1, unfinished: draftPath });
  await using draft = await userFiles
    .open(draftPath, "wx+", 0o600)
    .catch(failedAt(`cannot create a file beside '${path}'`, dirname(path), Permission.WRITE));
  undo.add(() => removeDraft(site, path, draftPath));
  const staging = { site, volume, file, before, draft, draftPath };
  await releaseReservation(staging, reservation);

  const { written, ended } = await receiveInto(draft, path, upload);
  await ended;
  // The lock keeps guests from starting on the volume, but a snapshot or a clone may have been built on it meanwhile.
  await site.exclusion.guestFiles.requireUnneeded(path, "upload");
  const failed = failedTo(`cannot write to '${path}'`);
  if (await completeDraft(staging, written).catch(unlessFull).catch(failed)) {
    await replaceVolume(staging, known, written).catch(failed);
    reservation.keep();
  } else {
    await copyIntoVolume(staging, written).catch(failed);
    await noteUpload(site, volume, file, written);
  }
}
