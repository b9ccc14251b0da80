import { mkdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { BOOT_ID, ifMissing, writeDurably } from "@virtbus/host";

/**
 * Runs `task` unless it has already run to its end since the host booted. A guest that was
 * stopped on purpose must not come back because a service restarted.
 */
export async function oncePerBoot(runDirectory: string, task: () => Promise<void>): Promise<void> {
  const marker = join(runDirectory, "autostarted");
  if ((await readFile(marker, "utf8").catch(ifMissing)) === BOOT_ID) return;
  await task();
  await mkdir(runDirectory, { recursive: true });
  await writeDurably(marker, BOOT_ID);
}
