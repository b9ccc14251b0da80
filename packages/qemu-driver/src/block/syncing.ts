import { dirname } from "node:path";
import { type Image, isBlockDevice, sourcePath } from "@virtbus/conf";
import { hasCode, systemError, userFiles } from "@virtbus/host";
import { syncFile } from "../images/partial-file.js";

/**
 * Has on disk what QEMU has handed to the kernel for these images. QEMU syncs neither a header that it
 * rewrites nor a disk with cache='unsafe', and it does not report a sync that fails during a pause.
 */
export async function syncImages(images: Image[]): Promise<void> {
  for (const image of images) {
    const path = sourcePath(image);
    if (!path) continue;
    try {
      await syncFile(path);
      if (!isBlockDevice(image)) await userFiles.syncDirectory(dirname(path));
    } catch (error) {
      // On NFS with root_squash, only QEMU's user can open the file, and QEMU's own flush must do.
      if (!hasCode(error, "EACCES", "EPERM")) throw systemError(`cannot sync '${path}'`, error);
    }
  }
}
