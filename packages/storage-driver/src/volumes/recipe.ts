import { isAbsolute, join } from "node:path";
import { type PoolDefinition, passphraseOf, type VolumeDefinition } from "@virtbus/conf";
import { virtError } from "@virtbus/protocol";
import { type Span, targetOf, type Volume } from "../pools/backend.js";
import { sizesOf } from "./description.js";
import { createArguments, driverOf, NEW_SECRET } from "./image-options.js";
import type { Image } from "./images.js";
import { requireSpace, type VolumeSite } from "./site.js";

export interface Creation {
  pool: PoolDefinition;
  volume: VolumeDefinition;
  preallocateMetadata: boolean;
  /** What a clone is taken from. */
  source?: Volume;
  reflink?: boolean;
  /** Writes the content of a volume that is made from an upload, and says how far it reaches. */
  receive?(path: string): Promise<Span>;
}

/** All that decides a new volume's content. */
export interface Recipe {
  name: string;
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

/** Refuses what cannot be made, before anything is. */
export async function prepare(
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
    ...{
      name: volume.name,
      format,
      isBlock,
      capacity,
      reserve,
      secrets,
      backing,
      create: isPlain ? undefined : create,
    },
    source: image && { image, options: await images.chainOptions(image, secrets), reflink },
  };
}
