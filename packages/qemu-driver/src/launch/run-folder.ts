// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { chmodSync, lstatSync, mkdirSync, readdirSync, readlinkSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import {
  Cgroup,
  hasCode,
  ifMissing,
  isUnresponsive,
  readIfPresent,
  userFiles,
  withDeadline,
} from "@virtbus/host";
import { DISPLAY_FOLDER } from "../command-line/live-names.js";
import { OUTSIDE_LINK } from "./host-wiring.js";

const CGROUP_FILE = "cgroup";
const SOCKET_REMOVAL_WAIT_MS = 2000;

/** Others may pass through to a socket that is theirs to use, and can list nothing. */
export function createRunFolder(directory: string): void {
  rmSync(directory, { recursive: true, force: true });
  mkdirSync(join(directory, DISPLAY_FOLDER), { recursive: true, mode: 0o700 });
  for (const folder of [dirname(directory), directory]) chmodSync(folder, 0o711);
}

async function removeIfDead(path: string): Promise<void> {
  if (!(await userFiles.lstat(path).catch(ifMissing))?.isSocket()) return;
  try {
    (await userFiles.connect(path)).destroy();
  } catch (error) {
    if (hasCode(error, "ECONNREFUSED")) await userFiles.rm(path, { force: true });
    else if (!hasCode(error, "ENOENT", "EAGAIN")) throw error;
  }
}

/** Removes a socket on which nothing listens. One on a mount that hangs may stay, and the next start replaces it. */
export async function removeDeadSocket(path: string): Promise<void> {
  await withDeadline(removeIfDead(path), SOCKET_REMOVAL_WAIT_MS, () => {}).catch((error: unknown) => {
    if (!isUnresponsive(error)) throw error;
  });
}

/** Also removes the sockets that the run made elsewhere. */
export async function removeRunFolder(directory: string): Promise<void> {
  if (!lstatSync(directory, { throwIfNoEntry: false })) return;
  const links = readdirSync(directory).filter((name) => name.startsWith(OUTSIDE_LINK));
  await Promise.all(links.map((link) => removeDeadSocket(readlinkSync(join(directory, link)))));
  rmSync(directory, { recursive: true, force: true });
}

/** Call before the group is made, so that it is found after a crash. */
export function noteCgroup(directory: string, { path }: Cgroup): void {
  writeFileSync(join(directory, CGROUP_FILE), path);
}

/** A guest that a user without root or an earlier release started has none. */
export function cgroupOf(directory: string): Cgroup | undefined {
  const path = readIfPresent(join(directory, CGROUP_FILE));
  return path ? new Cgroup(path) : undefined;
}
