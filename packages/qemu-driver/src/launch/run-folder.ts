import { chmodSync, lstatSync, mkdirSync, readdirSync, readlinkSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Cgroup, isListening, readIfPresent } from "@virtbus/host";
import { DISPLAY_FOLDER } from "../command-line/live-names.js";
import { OUTSIDE_LINK } from "./host-wiring.js";

const CGROUP_FILE = "cgroup";

/** Others may pass through to a socket that is theirs to use, and can list nothing. */
export function createRunFolder(directory: string): void {
  rmSync(directory, { recursive: true, force: true });
  mkdirSync(join(directory, DISPLAY_FOLDER), { recursive: true, mode: 0o700 });
  for (const folder of [dirname(directory), directory]) chmodSync(folder, 0o711);
}

/** Unless another process has taken its place. */
export async function removeDeadSocket(path: string): Promise<void> {
  if (lstatSync(path, { throwIfNoEntry: false })?.isSocket() && !(await isListening(path))) rmSync(path);
}

/** Also removes the sockets that the run made elsewhere, and its cgroup. */
export async function removeRunFolder(directory: string): Promise<void> {
  if (!lstatSync(directory, { throwIfNoEntry: false })) return;
  for (const link of readdirSync(directory).filter((name) => name.startsWith(OUTSIDE_LINK))) {
    await removeDeadSocket(readlinkSync(join(directory, link)));
  }
  await cgroupOf(directory)?.remove();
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
