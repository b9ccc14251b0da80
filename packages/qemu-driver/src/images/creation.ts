import { basename, dirname, isAbsolute, join } from "node:path";
import { type Image, imageName, passphraseOf, sourcePath } from "@virtbus/conf";
import { failedTo, ifMissing, qemuImg, userFiles } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import type { Images } from "./images.js";
import { formatDriver } from "./nodes.js";

/** disk.qcow2 with the ending "monday" is disk.monday. */
export function withEnding(path: string, ending: string): string {
  return join(dirname(path), `${basename(path).replace(/(?<=.)\.[^.]*$/, "")}.${ending}`);
}

/** A name beside `path` that nothing has, and that is none of `taken`. */
export async function unusedPath(path: string, taken: string[]): Promise<string> {
  for (let stamp = Math.floor(Date.now() / 1000); ; stamp++) {
    const candidate = withEnding(path, String(stamp));
    if (!taken.includes(candidate) && !(await userFiles.lstat(candidate).catch(ifMissing))) return candidate;
  }
}

/**
 * Refuses a target whose data would be lost, or that is missing though it is to be used as it is.
 * True if it is a file that we are to make, and so may remove again.
 */
export async function checkTarget(image: Image, reuse: boolean, what: string): Promise<boolean> {
  const path = sourcePath(image);
  if (!path) {
    if (image.type === "network" && (reuse || image.format === "raw")) return false;
    throw virtError("CONFIG_UNSUPPORTED", `the ${what} must be a file, a block device, or already made`);
  }
  if (!isAbsolute(path)) throw virtError("XML_ERROR", `the ${what} '${path}' must have an absolute path`);
  const failed = failedTo(`unable to stat the ${what} '${path}'`);
  // The kernel may answer a stat from its cache, though the server is gone.
  await userFiles.requireResponsive(path).catch(failed);
  const stats = await userFiles.stat(path).catch(ifMissing).catch(failed);
  if (!stats && (reuse || image.type === "block"))
    throw virtError("CONFIG_UNSUPPORTED", `missing existing ${what}: ${path}`);
  if (stats && !stats.isFile() && !stats.isBlockDevice())
    throw virtError("CONFIG_UNSUPPORTED", `the ${what} '${path}' is neither a file nor a block device`);
  if (stats?.isFile() && stats.size > 0 && !reuse)
    throw virtError("CONFIG_UNSUPPORTED", `${what} already exists and is not a block device: ${path}`);
  if (stats?.isBlockDevice() && image.type === "file")
    Object.assign(image, { type: "block", source: { ...image.source, file: undefined, dev: path } });
  return !reuse && !stats?.isBlockDevice();
}

/** Makes an empty image that `checkTarget` has allowed, and has it on disk. */
export async function createImage(images: Images, image: Image, size: number, base?: Image): Promise<void> {
  const [path, driver, { encryption }] = [sourcePath(image), formatDriver(image), image.source];
  if (!path || (driver === "raw" && (await userFiles.stat(path).catch(ifMissing))?.isBlockDevice())) return;
  const failed = failedTo(`failed to create image file '${path}'`);
  const secrets = new Map(encryption && [["key", await images.reveal(passphraseOf(encryption))]]);
  const keyOptions = driver === "luks" ? "key-secret=key" : "encrypt.format=luks,encrypt.key-secret=key";
  await using file = await userFiles.open(path, "a", 0o600).catch(failed);
  const options = [
    ...(base ? ["-u", "-b", imageName(base), "-F", formatDriver(base)] : []),
    ...(encryption ? ["-o", keyOptions] : []),
  ];
  await qemuImg("create", ["-q", "-f", driver, ...options, "--", path, String(size)], { secrets });
  await file.sync().catch(failed);
  await userFiles.syncDirectory(dirname(path)).catch(failed);
}

/** Only ever a plain file: a device or a link is somebody else's to remove. */
export async function removeImageFile(path: string): Promise<void> {
  if (!(await userFiles.lstat(path).catch(ifMissing))?.isFile()) return;
  const failed = failedTo(`cannot remove '${path}'`);
  await userFiles.rm(path).catch(failed);
  await userFiles.syncDirectory(dirname(path)).catch(failed);
}
