/** QEMU opens an image anew by its name before it writes to it, whatever file has that name by then. */
import { dirname } from "node:path";
import { type Image, imageName, sourcePath } from "@virtbus/conf";
import { hasCode, ifMissing, userFiles } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import type { Live } from "../history/scope.js";

/** The descriptors of a process for files in one folder. Finding them touches no mount, so none that hangs. */
async function descriptorsIn(pid: number, folder: string): Promise<string[]> {
  const found: string[] = [];
  for (const number of await userFiles.readdir(`/proc/${pid}/fd`)) {
    const descriptor = `/proc/${pid}/fd/${number}`;
    const target = await userFiles.readlink(descriptor).catch(ifMissing);
    if (target !== undefined && dirname(target) === folder) found.push(descriptor);
  }
  return found;
}

/** Whether the file that QEMU has open for an image has since been moved, removed or replaced. */
export async function isDisplaced({ run }: Live, image: Image): Promise<boolean> {
  const path = sourcePath(image);
  if (!path) return false;
  const named = await userFiles.stat(path, { bigint: true }).catch(ifMissing);
  if (!named) return true;
  if (!named.isFile()) return false;
  const folder = dirname(await userFiles.realpath(path));
  const descriptors = await descriptorsIn(run.guest.process.pid, folder).catch((error: unknown) => {
    // Without the right to trace QEMU, the name is all that there is to go by.
    if (hasCode(error, "EACCES")) return undefined;
    throw error;
  });
  if (!descriptors) return false;
  for (const descriptor of descriptors) {
    const open = await userFiles.stat(descriptor, { bigint: true }).catch(ifMissing);
    if (open?.dev === named.dev && open.ino === named.ino) return false;
  }
  // A QEMU that is exiting has closed its files, which says nothing about them.
  await run.guest.requireResponsive();
  return true;
}

export async function requireInPlace(live: Live, image: Image): Promise<void> {
  if (await isDisplaced(live, image))
    throw virtError(
      "OPERATION_INVALID",
      `'${imageName(image)}' is no longer the file that the guest has open. Move that file back first`,
    );
}
