/** Finds the guard of the mount that a path leads to, without touching a mount outside its guard. */

import { posix } from "node:path";
import { hasCode } from "../libc.js";
import type { Mount } from "../mount-table.js";
import { Semaphore } from "../semaphore.js";
import { lookUpCached } from "./cached-lookup.js";
import { HelperProcess } from "./helper-process.js";
import { isUnresponsive, MountGuard } from "./mount-guard.js";
import { currentMounts, type MountTree } from "./mount-tree.js";
import { type Executor, thisProcess } from "./operations.js";

/** As the kernel has it. */
const MAX_LINKS = 40;

/** Of the 64 threads, the rest stay for the root file system and virtbus's own files, however many disks hang. */
const otherDisksThreads = new Semaphore(40);
const otherDisks: Executor = {
  execute: (name, args) => otherDisksThreads.run(() => thisProcess.execute(name, args)),
};

const guards = new Map<string, MountGuard>();

function executorFor(tree: MountTree, mount: Mount): Executor {
  if (tree.isRemote(mount)) return new HelperProcess(mount.target);
  return mount.device === tree.root.device ? thisProcess : otherDisks;
}

function guardOf(tree: MountTree, mount: Mount, realPath: string): MountGuard {
  // The devices under /dev have nothing in common but their folder.
  const place = mount.target === "/dev" ? realPath : mount.target;
  const key = `${mount.device} ${mount.type} ${place}`;
  const guard =
    guards.get(key) ??
    new MountGuard({ place, remote: tree.isRemote(mount), executor: executorFor(tree, mount) });
  guards.set(key, guard);
  return guard;
}

/** Whether the kernel knows, without asking anyone, that there is no link on a local path. */
function isCached(path: string): boolean {
  const found = lookUpCached(path);
  if (typeof found === "object") found[Symbol.dispose]();
  return found !== undefined;
}

/** The mount that a path's text names, if that is local and the text can be taken at its word. */
export function localMountNamedBy(path: string): Mount | undefined {
  if (path !== posix.normalize(path)) return undefined;
  const tree = currentMounts();
  const mount = tree.mountOf(path);
  return tree.isRemote(mount) ? undefined : mount;
}

/** `path` is absolute. Without `follow`, a link at its end counts as a file of the folder that holds it. */
export async function locate(path: string, follow: boolean): Promise<MountGuard> {
  const tree = currentMounts();
  const named = localMountNamedBy(path);
  if (named && isCached(path)) return guardOf(tree, named, path);

  const names = path.split("/");
  let realPath = "/";
  for (let links = 0; names.length > 0 && links <= MAX_LINKS; ) {
    const folder = realPath;
    const name = names.shift() ?? "";
    realPath = posix.join(folder, name);
    const mount = tree.mountOf(realPath);
    const cannotBeLink = ["", ".", ".."].includes(name) || mount.target === realPath;
    if (cannotBeLink || (!follow && names.length === 0)) continue;
    if (!tree.isRemote(mount) && isCached(realPath)) continue;
    try {
      const target = await guardOf(tree, mount, folder).read("readlink", [realPath]);
      names.unshift(...target.split("/"));
      realPath = target.startsWith("/") ? "/" : folder;
      links++;
    } catch (error) {
      if (isUnresponsive(error)) throw error;
      // EINVAL says that it is no link. The call itself will meet any other error here too.
      if (!hasCode(error, "EINVAL")) break;
    }
  }
  return guardOf(tree, tree.mountOf(realPath), realPath);
}
