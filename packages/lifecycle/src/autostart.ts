// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { mkdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { BOOT_ID, ifMissing, writeDurably } from "@virtbus/host";

let held = false;

/** For a process that runs the services only to change definitions. Autostart is left to the next one. */
export function holdAutostart(): void {
  held = true;
}

/**
 * Runs `task` unless it has already run to its end since the host booted. A guest that was
 * stopped on purpose must not come back because a service restarted.
 */
export async function oncePerBoot(runDirectory: string, task: () => Promise<void>): Promise<void> {
  if (held) return;
  const marker = join(runDirectory, "autostarted");
  if ((await readFile(marker, "utf8").catch(ifMissing)) === BOOT_ID) return;
  await task();
  await mkdir(runDirectory, { recursive: true });
  await writeDurably(marker, BOOT_ID);
}
