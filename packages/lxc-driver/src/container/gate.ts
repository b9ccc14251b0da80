// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { constants, existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Descriptor, procFile, run, userFiles, type WatchedProcess, whenReady } from "@virtbus/host";
import { RUNC_ID, type RunFolder } from "../run-folder.js";

/** Until someone reads this pipe, runc's stand-in waits where init is to be. */
const gateOf = (folder: RunFolder): string => join(folder.runcState, RUNC_ID, "exec.fifo");

export function waitsAtGate(folder: RunFolder, pid: number): boolean {
  return existsSync(gateOf(folder)) && procFile(`${pid}/comm`)?.startsWith("runc:[") === true;
}

/** Lets init run. This is all that `runc start` does, and saves the 15 ms that it takes to load. */
export async function openGate(folder: RunFolder, init: WatchedProcess, runtime: string): Promise<void> {
  const path = gateOf(folder);
  if (!existsSync(path)) {
    await userFiles.requireResponsive(runtime);
    await run(runtime, ["--root", folder.runcState, "start", RUNC_ID]);
    return;
  }
  using gate = Descriptor.open(path, constants.O_RDONLY | constants.O_NONBLOCK);
  let passed = (): void => {};
  using _watch = whenReady(gate.fd, "readable", () => passed());
  await new Promise<void>((resolve) => {
    passed = resolve;
    void init.exited.then(resolve);
  });
  rmSync(path, { force: true });
}
