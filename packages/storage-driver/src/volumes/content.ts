import { constants } from "node:fs";
import { basename } from "node:path";
import { failedTo, imageSpecifier, qemuImg, type UserFile, userFiles } from "@virtbus/host";
import { NEW_SECRET } from "./image-options.js";
import { layerOptions } from "./images.js";
import type { Recipe } from "./recipe.js";
import type { VolumeSite } from "./site.js";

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

/** A VMDK file names itself in its descriptor. QEMU does not mind a wrong name, but other programs do. */
async function nameVmdkExtent(file: UserFile, from: string, to: string): Promise<void> {
  const { buffer: header } = await file.read(Buffer.alloc(44), 0, 44, 0);
  const [position, length] = [header.readUInt32LE(28) * 512, header.readUInt32LE(36) * 512];
  const { buffer } = await file.read(Buffer.alloc(length), 0, length, position);
  const text = buffer.toString().replace(`"${from}"`, () => `"${to.replaceAll('"', "_")}"`);
  buffer.fill(0).write(text);
  await file.write(buffer, 0, length, position);
}

/** Writes a new volume's content to its file or device, and on to the disk. */
export async function fill(path: string, recipe: Recipe, site: VolumeSite): Promise<void> {
  const { capacity, reserve, create, source, secrets, isBlock } = recipe;
  if (source?.reflink) {
    await userFiles
      .copyFile(source.image.path, path, constants.COPYFILE_FICLONE_FORCE)
      .catch(failedTo(`failed to clone files from '${source.image.path}'`));
    await userFiles.chmod(path, 0o600);
  }
  await using file = await userFiles.open(path, "r+").catch(failedTo(`cannot open '${path}'`));
  const failed = failedTo(`cannot allocate ${capacity} bytes in file '${path}'`);
  const setLength = async (): Promise<void> =>
    create || isBlock ? undefined : file.truncate(capacity).catch(failed);
  if (create) await qemuImg("create", [...create, "--", path, String(capacity)], { secrets });
  await setLength();
  await file.allocate(0, reserve).catch(failed);
  if (source && !source.reflink) {
    await copyInto(path, recipe, source, site);
    // qemu-img writes whole sectors.
    await setLength();
  }
  if (recipe.format === "vmdk") await nameVmdkExtent(file, basename(path), recipe.name);
  await file.sync().catch(failed);
}
