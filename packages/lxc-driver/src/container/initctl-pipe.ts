import { constants, type Stats } from "node:fs";
// biome-ignore lint/style/noRestrictedImports: it runs in a process of its own if one of the container's mounts can hang
import { stat } from "node:fs/promises";
// biome-ignore lint/style/noRestrictedImports: it runs in a process of its own if one of the container's mounts can hang
import { Descriptor, findWithin, hasCode, O_PATH, reopen } from "@virtbus/host";

/** Where sysvinit and systemd listen, now and of old. */
const PIPES = ["/dev/initctl", "/run/initctl"];

export type Runlevel = "0" | "6";

/** sysvinit's struct init_request, asking for a runlevel. */
function runlevelRequest(level: Runlevel): Buffer {
  const request = new Int32Array(96);
  request.set([0x03091969, 1, level.charCodeAt(0)]);
  return Buffer.from(request.buffer);
}

async function isTheHosts({ dev, ino }: Stats): Promise<boolean> {
  const own = await Promise.all(PIPES.map((path) => stat(path).catch(() => undefined)));
  return own.some((pipe) => pipe?.dev === dev && pipe.ino === ino);
}

/** False if the container has no such pipe, or nobody reads it. It waits for the container's storage without a limit. */
export async function writeRunlevel(pid: number, level: Runlevel): Promise<boolean> {
  using root = Descriptor.open(`/proc/${pid}/root`, O_PATH);
  for (const path of PIPES) {
    try {
      using found = await findWithin(root, path);
      const stats = await stat(found.path);
      // A container on the host's root sees the host's pipe, and that would shut the host down.
      if (!stats.isFIFO() || (await isTheHosts(stats))) continue;
      const pipe = await reopen(found, constants.O_WRONLY);
      await pipe.write(runlevelRequest(level)).finally(() => pipe.close());
      return true;
    } catch (error) {
      if (!hasCode(error, "ENOENT", "ENOTDIR", "ELOOP", "EXDEV", "ENXIO", "EAGAIN", "EPIPE")) throw error;
    }
  }
  return false;
}
