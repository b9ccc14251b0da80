import { failedTo, imageSpecifier, qemuImg } from "@virtbus/host";
import { hasFlag, VolumeResizeFlag, virtError } from "@virtbus/protocol";
import type { Volume } from "../pools/backend.js";
import { type Sizes, sizesOf } from "./description.js";
import { driverOf } from "./image-options.js";
import type { Image } from "./images.js";
import { openVolume, requireSpace, type VolumeSite } from "./site.js";

const SECTOR = 512;

function newCapacity(
  { type }: Volume,
  { capacity, allocation }: Sizes,
  amount: bigint,
  flags: number,
): number {
  const mayShrink = hasFlag(flags, VolumeResizeFlag.SHRINK);
  const change = mayShrink ? -Number(amount) : Number(amount);
  const wanted = hasFlag(flags, VolumeResizeFlag.DELTA) ? Math.max(0, capacity + change) : Number(amount);
  if (!Number.isSafeInteger(wanted)) throw virtError("OVERFLOW", `value too large: ${amount}`);
  if (wanted >= capacity) return wanted;
  if (type === "file" && wanted < allocation)
    throw virtError("INVALID_ARG", "can't shrink capacity below existing allocation");
  if (mayShrink) return wanted;
  throw virtError(
    "INVALID_ARG",
    "Can't shrink capacity below current capacity unless shrink flag explicitly specified",
  );
}

async function resizeRaw(
  site: VolumeSite,
  volume: Volume,
  sizes: Sizes,
  wanted: number,
  reserve: boolean,
): Promise<void> {
  const failed = failedTo(`cannot resize '${volume.path}' to ${wanted} bytes`);
  await using file = await openVolume(volume, "write");
  if (reserve) {
    await requireSpace(site, volume.pool, Math.max(0, wanted - sizes.allocation));
    await file.allocate(0, wanted).catch(async (error: unknown) => {
      await file.truncate(sizes.capacity);
      failed(error);
    });
  }
  await file.truncate(wanted).catch(failed);
  await file.sync().catch(async (error: unknown) => {
    // What a shrink has cut off cannot be put back.
    if (wanted > sizes.capacity) await file.truncate(sizes.capacity);
    failed(error);
  });
}

async function resizeImage(site: VolumeSite, volume: Volume, image: Image, wanted: number): Promise<void> {
  // Our own error says more than qemu-img's of why a file cannot be opened.
  await (await openVolume(volume, "write")).close();
  const secrets = new Map<string, Uint8Array>();
  const specifier = imageSpecifier(await site.images.chainOptions(image, secrets));
  const bytes = Math.ceil(wanted / SECTOR) * SECTOR;
  await qemuImg("resize", ["-q", ...(bytes < image.capacity ? ["--shrink"] : []), specifier, String(bytes)], {
    secrets,
  });
}

export function resizeVolume(site: VolumeSite, volume: Volume, amount: bigint, flags: number): Promise<void> {
  const { pool, path, type } = volume;
  const store = site.backends.of(pool).volumes;
  if (type === "dir" || (type === "block" && !store.resize))
    throw virtError("NO_SUPPORT", `storage pool does not support changing the capacity of '${path}'`);
  const reserve = hasFlag(flags, VolumeResizeFlag.ALLOCATE);

  return site.exclusion.inTurn(path, "resize", async () => {
    // As it is now that it is our turn.
    const [current, image] = [(await store.find(pool, volume.name)) ?? volume, await site.images.read(path)];
    if (image.unopened) {
      const why = `it was uploaded as a ${image.unopened} image that names another file, and so is kept as raw bytes`;
      const wayOut = `If you trust it, upload it to a volume that is made as ${image.unopened}`;
      throw virtError("OPERATION_UNSUPPORTED", `cannot resize '${path}': ${why}. ${wayOut}`);
    }
    const sizes = sizesOf(current, image);
    const wanted = newCapacity(current, sizes, amount, flags);
    const isPlain = driverOf(image.format, image.secret !== undefined) === "raw";
    if (reserve && !isPlain)
      throw virtError("OPERATION_UNSUPPORTED", "preallocate is only supported for raw type volume");
    const resize = async (): Promise<void> => {
      if (!store.resize)
        await (isPlain
          ? resizeRaw(site, current, sizes, wanted, reserve)
          : resizeImage(site, current, image, wanted));
      else if (wanted !== sizes.capacity)
        await store.resize(current, wanted + sizes.physical - sizes.capacity);
    };
    await (wanted < sizes.capacity ? site.exclusion.withoutGuests(path, "shrink", resize) : resize());
  });
}
