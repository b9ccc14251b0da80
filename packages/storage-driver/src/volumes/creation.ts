import { join } from "node:path";
import { volumeXml } from "@virtbus/conf";
import { Rollback, userFiles } from "@virtbus/host";
import { VirtError, virtError } from "@virtbus/protocol";
import { targetOf, volumeExists } from "../pools/backend.js";
import { applyPermissions } from "../pools/permissions.js";
import { isEntryName, unfinishedName } from "../unfinished.js";
import { fill } from "./content.js";
import { formatAfterUpload } from "./format-changes.js";
import { type FormatRecord, type Identity, identityOf } from "./format-records.js";
import { NEW_SECRET } from "./image-options.js";
import { type Creation, prepare, type Recipe } from "./recipe.js";
import type { VolumeSite } from "./site.js";

/** Enough for the largest header that QEMU writes. */
const LUKS_HEADER_BYTES = 2 * 1024 * 1024;

/** Whether the volume is raw only because nothing says what it is. */
function isUndeclared({ volume: { target }, source }: Creation, { format, isBlock }: Recipe): boolean {
  return format === "raw" && !isBlock && !source && target.format === undefined && !target.encryption;
}

async function make(site: VolumeSite, creation: Creation, unfinished: string): Promise<void> {
  const { pool, volume } = creation;
  const store = site.backends.of(pool).volumes;
  if (await store.find(pool, volume.name)) throw volumeExists(volume.name);
  const recipe = await prepare(site, creation);
  const { format, capacity, secrets, backing } = recipe;
  const secret = volume.target.encryption?.secret;
  const luks = secret && { uuid: secret.uuid, usage: secret.usage };
  const path = store.pathFor(pool, volume.name);

  await using undo = new Rollback(site.log);
  const record = async (facts: Identity & Partial<FormatRecord>): Promise<void> => {
    await site.records.write({
      path,
      imageFormat: format,
      unfinished: join(targetOf(pool), unfinished),
      ...facts,
    });
    undo.add(() => site.records.forget(path));
  };
  // A record comes first, so that what a crash leaves behind can be found.
  if (store.sweep) await record({ inode: -1 });
  const bytes = capacity + (secrets.has(NEW_SECRET) ? LUKS_HEADER_BYTES : 0);
  const draft = await store.draft(pool, { volume, bytes, unfinished, undo });
  if (draft.path) {
    const written = await creation.receive?.(draft.path);
    // A snapshot of a block volume has its content already.
    if (!written && format !== "dir" && !(recipe.isBlock && backing)) await fill(draft.path, recipe, site);
    await applyPermissions(draft.path, volume.target.permissions);
    const made = { imageFormat: format, undeclared: isUndeclared(creation, recipe) || undefined };
    await record({
      ...(written ? await formatAfterUpload(made, draft.path, written) : made),
      ...identityOf(await userFiles.stat(draft.path, { bigint: true })),
      backing: backing?.path,
      luks,
    });
  }
  await draft.publish();
  undo.keep();
}

/** The volume appears whole or not at all, and never in the place of another. */
export async function createVolume(site: VolumeSite, creation: Creation): Promise<void> {
  const { pool, volume, source } = creation;
  volumeXml.requireModelled(volume);
  if (!isEntryName(volume.name)) throw virtError("INVALID_ARG", `a volume cannot be named '${volume.name}'`);
  const unfinished = unfinishedName();
  const work = (): Promise<void> => make(site, creation, unfinished);
  try {
    // Under a key of its own, since the volume has no path yet and may be its own source.
    await site.exclusion.inTurn(`${pool.uuid}/${volume.name}`, "create", () =>
      source ? site.exclusion.whileCopying(source.path, work) : work(),
    );
  } catch (error) {
    if (!(error instanceof VirtError)) throw error;
    throw new VirtError(
      error.code,
      error.message.replaceAll(unfinished, () => volume.name),
      error.origin,
    );
  }
}
