import { constants } from "node:fs";
import {
  type BackingStore,
  type Disk,
  hasSource,
  type ImageFormat,
  parseImageFormat,
  sourcePath,
} from "@virtbus/conf";
import { type ImageInfo, inspectImage, sniffFormat, userFiles } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import { cannotAccess } from "../launch/file-access.js";

const MAX_DEPTH = 200;
const LAYERED: readonly string[] = ["qcow2", "qcow", "qed", "vmdk"];

/**
 * An image that does not record its base's format leaves only the base's own first bytes, which a
 * guest may have written. They are believed only if they do not lead on to yet another file.
 */
async function formatOf(
  image: string,
  { path, format }: NonNullable<ImageInfo["backing"]>,
): Promise<ImageFormat> {
  const claimed = format ?? (await sniffFormat(path));
  if (!format && LAYERED.includes(claimed) && (await inspectImage(path, claimed))?.backing) {
    const why = `format of backing image '${path}' of image '${image}' was not specified in the image metadata`;
    throw virtError(
      "OPERATION_INVALID",
      `${why}. Record it with 'qemu-img rebase -u -F FORMAT -b BASE IMAGE'`,
    );
  }
  const known = parseImageFormat(claimed);
  if (!known)
    throw virtError(
      "CONFIG_UNSUPPORTED",
      `'${image}' has a backing image of the unknown format '${claimed}'`,
    );
  return known;
}

async function storeBelow(image: string, format: string, above: string | undefined): Promise<BackingStore> {
  if (!LAYERED.includes(format)) return {};
  await userFiles
    .access(image, constants.R_OK)
    .catch(cannotAccess({ path: image, access: "read", what: "storage file", under: above }));
  // If the image is not what it is said to be, QEMU will say so.
  const backing = (await inspectImage(image, format))?.backing;
  if (!backing) return {};
  const { path } = backing;
  if (!path.startsWith("/")) {
    throw virtError(
      "CONFIG_UNSUPPORTED",
      `'${image}' has the backing image '${path}', which is not a local file`,
    );
  }
  const stats = await userFiles
    .stat(path)
    .catch(cannotAccess({ path, access: "read", what: "storage file", under: image }));
  const location = stats.isBlockDevice()
    ? ({ type: "block", source: { dev: path } } as const)
    : ({ type: "file", source: { file: path } } as const);
  return { ...location, format: await formatOf(image, backing) };
}

/** Follows the images' headers from wherever the definition stops naming the chain. */
export async function completeBackingChain(disk: Disk): Promise<void> {
  let layer: Disk | BackingStore = disk;
  let format: string = disk.driver.type;
  let above: string | undefined;
  for (let depth = 0; hasSource(layer); depth++) {
    const path = sourcePath(layer);
    if (path && !path.startsWith("/"))
      throw virtError("CONFIG_UNSUPPORTED", `the storage file '${path}' must have an absolute path`);
    if (depth > MAX_DEPTH) {
      throw virtError(
        "INTERNAL_ERROR",
        `backing store for ${sourcePath(disk)} is self-referential or too deeply nested`,
      );
    }
    const below: BackingStore = layer.backingStore ?? (path ? await storeBelow(path, format, above) : {});
    layer.backingStore = below;
    layer = below;
    above = path;
    format = below.format ?? "raw";
  }
}

/** Takes out the mark that ends a chain, where the last image says the same. It would mislead whoever edits the disk's source. */
export async function leaveChainOpen(disk: Disk): Promise<void> {
  let [last, format]: [Disk | BackingStore, string] = [disk, disk.driver.type];
  for (; last.backingStore?.type; last = last.backingStore) format = last.backingStore.format ?? "raw";
  const path = sourcePath(last);
  const below = path ? await storeBelow(path, format, undefined).catch(() => undefined) : {};
  if (below && !below.type) last.backingStore = undefined;
}
