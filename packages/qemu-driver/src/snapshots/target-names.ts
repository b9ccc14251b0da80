/** Tells whether two paths lead to one file, also if that file is yet to be made. */
import { basename, dirname, join, resolve } from "node:path";
import { type Image, imageName, sourcePath } from "@virtbus/conf";
import { ifMissing, userFiles } from "@virtbus/host";

/** The real path that a file has, or will have. A loop of links is an error of `realpath`. */
async function destinationOf(path: string): Promise<string> {
  const real = await userFiles.realpath(path).catch(ifMissing);
  if (real !== undefined) return real;
  const folder = await userFiles.realpath(dirname(path)).catch(ifMissing);
  if (folder === undefined) return path;
  const link = await userFiles.readlink(path).catch(ifMissing);
  return link === undefined ? join(folder, basename(path)) : destinationOf(resolve(folder, link));
}

/**
 * Two targets are the same file if they share one of these names. Beside its real path, a file
 * goes by its inode or else its folder's, which hard links and bind mounts have in common.
 */
export async function namesOf(image: Image): Promise<string[]> {
  const given = sourcePath(image);
  if (!given) return [imageName(image)];
  const path = await destinationOf(given);
  const file = await userFiles.stat(path, { bigint: true }).catch(ifMissing);
  if (file) return [path, `${file.dev}:${file.ino}`];
  const folder = await userFiles.stat(dirname(path), { bigint: true }).catch(ifMissing);
  return folder ? [path, `${folder.dev}:${folder.ino}/${basename(path)}`] : [path];
}
