/** The paths on the host that the making of a container touches, and the mounts that could hang it. */

import { isAbsolute, join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { DomainDefinition } from "@virtbus/conf";
import { currentMounts, isUnresponsive, isWithin, mountTable, userFiles } from "@virtbus/host";
import { mountOrders } from "./plan/plan.js";

const WATCH_MS = 1000;

export interface HostPaths {
  /** Each must answer for the container to be made. */
  needed: string[];
  /** The mount points of the network and FUSE mounts that it may touch, in order. */
  remoteMounts: string[];
}

/** Any other failure is left to the step that needs the path, which says more about it. */
async function resolved(path: string): Promise<string> {
  try {
    return await userFiles.realpath(path);
  } catch (error) {
    if (isUnresponsive(error)) throw error;
    return resolve("/", path);
  }
}

async function requireResponsive(paths: string[]): Promise<void> {
  await Promise.all(paths.map((path) => userFiles.requireResponsive(path)));
}

/** It fails if one of them does not answer. */
export async function surveyHostPaths(definition: DomainDefinition): Promise<HostPaths> {
  const { os, devices } = definition;
  const { root, mounts } = mountOrders(definition);
  const sources = [root, ...mounts].flatMap((mount) =>
    mount.kind === "ram" || mount.kind === "inside" ? [] : mount.source,
  );
  if (devices.emulator && isAbsolute(devices.emulator)) sources.push(devices.emulator);
  const inside = [
    resolve("/", os.initDir ?? "", os.init ?? ""),
    os.initDir ?? "/",
    ...mounts.flatMap((mount) => (mount.kind === "inside" ? [mount.source, mount.target] : mount.target)),
  ];

  const rootFolder = root.kind === "host" ? await resolved(root.source) : undefined;
  const needed = await Promise.all((rootFolder === "/" ? [...sources, ...inside] : sources).map(resolved));
  const tree = currentMounts();
  const touched = needed.map((path) => tree.mountOf(path));
  if (rootFolder !== undefined && rootFolder !== "/") {
    // Links in a root lead elsewhere than they do on the host. So they are not followed, and any mount in it may be reached.
    needed.push(...inside.map((path) => tree.mountOf(join(rootFolder, resolve("/", path))).target));
    touched.push(...(await mountTable()).filter(({ target }) => isWithin(target, rootFolder)));
  }
  const remoteMounts = touched.filter((mount) => tree.isRemote(mount)).map(({ target }) => target);
  const paths = { needed: [...new Set(needed)], remoteMounts: [...new Set(remoteMounts)].sort() };
  await requireResponsive(paths.needed);
  return paths;
}

/** Runs `work` with a signal that is aborted with `signal`, or when one of the paths stops answering. */
export async function whileResponsive<T>(
  { needed }: HostPaths,
  signal: AbortSignal,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const watching = new AbortController();
  const watch = async (): Promise<void> => {
    while (true) {
      await sleep(WATCH_MS, undefined, { signal: watching.signal });
      await requireResponsive(needed);
    }
  };
  watch().catch((error: unknown) => watching.abort(error));
  try {
    return await work(AbortSignal.any([signal, watching.signal]));
  } finally {
    watching.abort();
  }
}
