import { constants } from "node:fs";
import { chmod, copyFile, open, stat } from "node:fs/promises";
import { isAbsolute, join } from "node:path";
import { type PoolDefinition, passphraseOf, type VolumeDefinition, volumeXml } from "@virtbus/conf";
import { allocate, failedTo, imageSpecifier, qemuImg, Rollback } from "@virtbus/host";
import { messageOf, VirtError, virtError } from "@virtbus/protocol";
import { targetOf, type Volume, volumeExists } from "../pools/backend.js";
import { applyPermissions } from "../pools/permissions.js";
import { isEntryName, unfinishedName } from "../unfinished.js";
import { sizesOf } from "./description.js";
import { identityOf } from "./format-records.js";
import { createArguments, driverOf, NEW_SECRET } from "./image-options.js";
import { type Image, layerOptions } from "./images.js";
import { requireSpace, type VolumeSite } from "./site.js";

export interface Creation {
  pool: PoolDefinition;
  volume: VolumeDefinition;
  preallocateMetadata: boolean;
  /** What a clone is taken from. */
  source?: Volume;
  reflink?: boolean;
}

/** All that decides a new volume's content. */
interface Recipe {
  format: string;
  isBlock: boolean;
  capacity: number;
  /** The bytes to reserve in a plain raw file. */
  reserve: number;
  /** For qemu-img, unless it is plain raw. */
  create?: string[];
  secrets: Map<string, Uint8Array>;
  backing?: Image;
  source?: { image: Image; options: object; reflink: boolean };
}

/** Enough for the largest header that QEMU writes. */
const LUKS_HEADER_BYTES = 2 * 1024 * 1024;

async function prepare(
  site: VolumeSite,
  { pool, volume, source, reflink = false, preallocateMetadata }: Creation,
): Promise<Recipe> {
  const { images } = site;
  const { target, backingStore } = volume;
  const isBlock = site.backends.of(pool).volumes.type === "block";
  const format = isBlock ? "raw" : volume.type === "dir" ? "dir" : (target.format ?? "raw");
  if (source && (format === "dir" || source.type === "dir"))
    throw virtError(
      "OPERATION_UNSUPPORTED",
      "cannot copy to or from a directory volume. The items of 'virtbus fspool' can be cloned",
    );
  if (source && isBlock && backingStore)
    throw virtError("CONFIG_UNSUPPORTED", "a clone in this pool cannot have a backing store");
  const backingPath =
    backingStore &&
    (isAbsolute(backingStore.path) ? backingStore.path : join(targetOf(pool), backingStore.path));
  const backing = backingPath ? await images.read(backingPath, "backing store") : undefined;
  const image = source && (await images.read(source.path));
  const least = source && image ? sizesOf(source, image).capacity : undefined;
  const wanted = volume.capacity?.bytes ?? least ?? backing?.capacity ?? (format === "dir" ? 0 : undefined);
  if (wanted === undefined) throw virtError("XML_ERROR", "missing capacity element");
  const capacity = Math.max(wanted, least ?? 0);
  const allocation = Math.min(volume.allocation?.bytes ?? capacity, capacity);
  const full = !isBlock && allocation === capacity;

  // A block volume's backing store is its pool's business. A name with a colon would be taken for a protocol.
  const layer =
    isBlock || !backingStore
      ? undefined
      : { ...backingStore, path: backingStore.path.includes(":") ? (backingPath ?? "") : backingStore.path };
  const create = createArguments({ ...volume, backingStore: layer }, format, {
    full,
    metadata: preallocateMetadata,
  });
  const isPlain = driverOf(format, target.encryption !== undefined) === "raw";
  if (
    reflink &&
    !(isPlain && image && driverOf(image.format, image.secret !== undefined) === "raw" && !isBlock)
  )
    throw virtError("OPERATION_UNSUPPORTED", "a reflink needs two raw files that are not encrypted");
  const secrets = new Map<string, Uint8Array>();
  if (target.encryption) secrets.set(NEW_SECRET, await images.reveal(passphraseOf(target.encryption)));
  // A clone's data says which parts take up space.
  const reserve = isPlain && !isBlock && !reflink && (full || !source) ? allocation : 0;
  await requireSpace(site, pool, reserve);
  return {
    ...{ format, isBlock, capacity, reserve, secrets, backing, create: isPlain ? undefined : create },
    source: image && { image, options: await images.chainOptions(image, secrets), reflink },
  };
}

async function copyInto(
  path: string,
  recipe: Recipe,
  source: NonNullable<Recipe["source"]>,
  site: VolumeSite,
): Promise<void> {
  const { format, isBlock, secrets, backing } = recipe;
  const options = layerOptions(path, format, isBlock, secrets.has(NEW_SECRET) ? NEW_SECRET : undefined);
  const below = source.image.backing && (await site.images.stat(source.image.backing.path));
  const hints: string[] = [];
  if (backing) {
    const made = await site.images.read(path);
    options.backing = await site.images.backingOptions(made, secrets);
    // Over the same file, only the top layer is copied. Over another, all is, zeros included.
    const isSame = below?.ino === backing.stats.ino && below.dev === backing.stats.dev;
    if (isSame && made.backing?.format === source.image.backing?.format) hints.push("-B", backing.path);
  } else if (!isBlock && options.driver !== "luks") hints.push("--target-is-zero");
  const target = ["-O", String(options.driver), imageSpecifier(source.options), imageSpecifier(options)];
  await qemuImg("convert", ["-q", "-n", ...hints, ...target], { secrets });
}

/** QEMU times its key derivation, and gives up when a fast CPU is through within one tick of the kernel's clock. */
async function createImage(args: string[], secrets: Map<string, Uint8Array>, attempts = 50): Promise<void> {
  await qemuImg("create", args, { secrets }).catch((error: unknown) => {
    if (attempts === 1 || !messageOf(error).includes("Unable to get accurate CPU usage")) throw error;
    return createImage(args, secrets, attempts - 1);
  });
}

async function fill(path: string, recipe: Recipe, site: VolumeSite): Promise<void> {
  const { capacity, reserve, create, source, secrets, isBlock } = recipe;
  if (source?.reflink) {
    await copyFile(source.image.path, path, constants.COPYFILE_FICLONE_FORCE).catch(
      failedTo(`failed to clone files from '${source.image.path}'`),
    );
    await chmod(path, 0o600);
  }
  await using file = await open(path, "r+").catch(failedTo(`cannot open '${path}'`));
  const failed = failedTo(`cannot allocate ${capacity} bytes in file '${path}'`);
  const setLength = async (): Promise<void> =>
    create || isBlock ? undefined : file.truncate(capacity).catch(failed);
  if (create) await createImage([...create, "--", path, String(capacity)], secrets);
  await setLength();
  await allocate(file.fd, 0, reserve).catch(failed);
  if (source && !source.reflink) {
    await copyInto(path, recipe, source, site);
    // qemu-img writes whole sectors.
    await setLength();
  }
  await file.sync().catch(failed);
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
  // The record comes first, so that whatever a crash leaves behind can be found.
  await site.records.write({
    path,
    imageFormat: format,
    inode: -1,
    unfinished: join(targetOf(pool), unfinished),
  });
  undo.add(() => site.records.forget(path));
  const bytes = capacity + (secrets.has(NEW_SECRET) ? LUKS_HEADER_BYTES : 0);
  const draft = await store.draft(pool, { volume, bytes, unfinished, undo });
  if (draft.path) {
    // A snapshot of a block volume has its content already.
    if (format !== "dir" && !(recipe.isBlock && backing)) await fill(draft.path, recipe, site);
    await applyPermissions(draft.path, volume.target.permissions);
    const identity = identityOf(await stat(draft.path, { bigint: true }));
    await site.records.write({
      path,
      imageFormat: format,
      ...identity,
      unfinished: join(targetOf(pool), unfinished),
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
