import { chmodSync, lstatSync, mkdirSync, readdirSync, readlinkSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { isListening } from "@virtbus/host";
import { DISPLAY_FOLDER } from "../command-line/live-names.js";
import { OUTSIDE_LINK } from "./host-wiring.js";

/** Others may pass through to a socket that is theirs to use, and can list nothing. */
export function createRunFolder(directory: string): void {
  rmSync(directory, { recursive: true, force: true });
  mkdirSync(join(directory, DISPLAY_FOLDER), { recursive: true, mode: 0o700 });
  for (const folder of [dirname(directory), directory]) chmodSync(folder, 0o711);
}

/** Also removes the sockets that the run made elsewhere, unless another process has taken their place. */
export async function removeRunFolder(directory: string): Promise<void> {
  if (!lstatSync(directory, { throwIfNoEntry: false })) return;
  for (const link of readdirSync(directory).filter((name) => name.startsWith(OUTSIDE_LINK))) {
    const path = readlinkSync(join(directory, link));
    if (lstatSync(path, { throwIfNoEntry: false })?.isSocket() && !(await isListening(path))) rmSync(path);
  }
  rmSync(directory, { recursive: true, force: true });
}
