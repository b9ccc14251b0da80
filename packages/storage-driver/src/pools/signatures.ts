import { virtError } from "@virtbus/protocol";
import type { Run } from "./backend.js";

/** The file systems, partition tables, RAID members and such that a device has the marks of. It fails if it cannot tell. */
export async function signaturesOn(run: Run, device: string): Promise<string[]> {
  const types = await run("wipefs", ["--no-act", "--noheadings", "--output", "TYPE", device]);
  return [...new Set(types.match(/\S+/g))];
}

export async function requireBlank(run: Run, device: string): Promise<void> {
  const found = await signaturesOn(run, device);
  if (found.length === 0) return;
  throw virtError(
    "STORAGE_POOL_BUILT",
    `Device '${device}' already formatted using '${found.join("', '")}', forced overwrite is necessary`,
  );
}

/** wipefs refuses a device that is mounted or held. Once it has seen that, `--force` only adds partition tables within a partition. */
export async function eraseSignatures(run: Run, device: string): Promise<void> {
  await run("wipefs", ["--all", "--types", "none", device]);
  await run("wipefs", ["--all", "--force", device]);
}
