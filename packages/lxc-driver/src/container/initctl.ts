import { currentMounts, mountTable, run } from "@virtbus/host";
import { isVirtError, virtError } from "@virtbus/protocol";
import { INITCTL_PROGRAM } from "../programs.js";
import { type Runlevel, writeRunlevel } from "./initctl-pipe.js";

const PATIENCE_MS = 10_000;

/** A loop device's file may be on any mount. */
async function mayHang(pid: number): Promise<boolean> {
  const host = currentMounts();
  return (await mountTable(pid)).some(
    (mount) => host.isRemote(mount) || mount.source.startsWith("/dev/loop"),
  );
}

/** False if the container has no initctl pipe, or nobody reads it. It fails with a timeout if the container's storage hangs. */
export async function requestRunlevel(pid: number, level: Runlevel): Promise<boolean> {
  if (!(await mayHang(pid))) return writeRunlevel(pid, level);
  try {
    const args = [INITCTL_PROGRAM, String(pid), level];
    return (await run(process.execPath, args, { timeoutMs: PATIENCE_MS })).trim() === "true";
  } catch (error) {
    if (!isVirtError(error, "OPERATION_TIMEOUT")) throw error;
    throw virtError(
      "OPERATION_TIMEOUT",
      "the container's storage does not answer, so its initctl pipe is out of reach",
    );
  }
}
