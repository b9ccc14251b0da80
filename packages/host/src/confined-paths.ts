import { constants } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import koffi from "koffi";
import { Descriptor, O_PATH } from "./descriptors.js";
import { errnoError, hasCode, libc } from "./libc.js";

const openat2 = libc.func("long syscall(long, long, const char *, const void *, size_t)");

const OPENAT2 = 437;
const O_CLOEXEC = 0o2000000;
const RESOLVE_NO_MAGICLINKS = 0x02n;
const RESOLVE_IN_ROOT = 0x10n;
const ATTEMPTS = 64;

function attempt(root: Descriptor, path: string): Promise<Descriptor> {
  const how = BigUint64Array.of(BigInt(O_PATH | O_CLOEXEC), 0n, RESOLVE_IN_ROOT | RESOLVE_NO_MAGICLINKS);
  return new Promise((resolve, reject) => {
    openat2.async(OPENAT2, root.fd, path, how, how.byteLength, (error: unknown, fd: number) => {
      if (error || fd < 0) reject(error ?? errnoError("openat2", koffi.errno()));
      else resolve(new Descriptor(fd));
    });
  });
}

/**
 * Finds a file as if `root` were the root of all: no link and no ".." leads out of it, whatever
 * changes meanwhile. The file itself is not opened, since it may be a device or a pipe.
 */
export async function findWithin(root: Descriptor, path: string): Promise<Descriptor> {
  for (let count = 1; ; count++) {
    try {
      return await attempt(root, path);
    } catch (error) {
      // The kernel gives up when any mount or rename on the host races with a "..".
      if (!hasCode(error, "EAGAIN") || count === ATTEMPTS) throw error;
    }
  }
}

/** Opens what `findWithin` found, without waiting for a pipe's other end. */
export function reopen(found: Descriptor, flags: number): Promise<FileHandle> {
  return open(found.path, flags | constants.O_NONBLOCK | constants.O_NOCTTY);
}
