// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { existsSync, mkdirSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { hasCode, removeDurably, renameDurably, systemError, userFiles } from "@virtbus/host";
import { type SavedGuest, SaveImage } from "./save-image.js";

/** By the domain's UUID. */
export interface ManagedSaves {
  has(uuid: string): boolean;
  open(uuid: string, access: "read" | "edit"): Promise<SavedGuest>;
  remove(uuid: string): Promise<void>;
  /** Removes a save in a way that can be undone, until the result is disposed of. */
  withdraw?(uuid: string): Promise<{ putBack(): Promise<void> } & AsyncDisposable>;
}

export function managedSavePath(directory: string, uuid: string): string {
  return join(directory, "save", `${uuid}.save`);
}

/** The ending of a managed save whose guest is about to run on from it. */
const WITHDRAWN = ".withdrawn";

export function managedSavesIn(directory: string): ManagedSaves {
  const folder = join(directory, "save");
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  for (const name of readdirSync(folder)) if (name.endsWith(WITHDRAWN)) rmSync(join(folder, name));
  return {
    has: (uuid) => existsSync(managedSavePath(directory, uuid)),
    open: (uuid, access) => SaveImage.open(managedSavePath(directory, uuid), access),
    remove: (uuid) => removeDurably(managedSavePath(directory, uuid)),
    async withdraw(uuid) {
      const path = managedSavePath(directory, uuid);
      const putBack = (): Promise<void> => renameDurably(path + WITHDRAWN, path);
      await renameDurably(path, path + WITHDRAWN).catch(async (error: unknown) => {
        if (existsSync(path + WITHDRAWN)) await putBack();
        // Someone may have removed the file by hand.
        if (!hasCode(error, "ENOENT")) throw systemError(`Cannot remove '${path}'`, error);
      });
      // What cannot be removed now goes at the service's next start.
      return { putBack, [Symbol.asyncDispose]: () => userFiles.rm(path + WITHDRAWN).catch(() => {}) };
    },
  };
}
