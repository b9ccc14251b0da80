import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { type ObjectRef, virtError } from "@virtbus/protocol";
import { runtimeHome } from "./layout.js";
import { hasCode } from "./libc.js";
import { procFile } from "./process-stats.js";

/** What is gone, or is another user's, says nothing. */
function ifReadable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (hasCode(error, "ENOENT", "EACCES", "ENOTDIR", "EISDIR")) return undefined;
    throw error;
  }
}

/**
 * The process of a domain that libvirtd has started, which outlives libvirtd. Its status file
 * outlives the process in turn, so the pid counts only if its arguments still name the domain.
 */
export function pidInLibvirtd(driver: string, { name, uuid }: ObjectRef): number | undefined {
  const folders = [join("/run/libvirt", driver), join(runtimeHome(), "libvirt", driver, "run")];
  for (const folder of folders.filter(existsSync)) {
    const files = ifReadable(() => readdirSync(folder)) ?? [];
    for (const file of files.filter((each) => each.endsWith(".xml"))) {
      const status = ifReadable(() => readFileSync(join(folder, file), "utf8"));
      const pid =
        status?.includes(`<uuid>${uuid}</uuid>`) && /<domstatus [^>]*\bpid='(\d+)'/.exec(status)?.[1];
      const marks = [uuid, name, file.slice(0, -".xml".length)];
      const args = pid ? procFile(`${pid}/cmdline`)?.split("\0") : undefined;
      if (args?.some((argument) => marks.includes(argument))) return Number(pid);
    }
  }
  return undefined;
}

export function requireNotInLibvirtd(driver: string, domain: ObjectRef): void {
  const pid = pidInLibvirtd(driver, domain);
  if (pid === undefined) return;
  throw virtError(
    "OPERATION_INVALID",
    `libvirtd is still running '${domain.name}', as process ${pid}. Shut it down there first`,
  );
}
