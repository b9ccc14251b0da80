import koffi from "koffi";
import { Descriptor, O_PATH } from "../descriptors.js";
import { libc } from "../libc.js";

const openat2 = libc.func("long syscall(long, long, const char *, const void *, size_t)");

const OPENAT2 = 437;
const AT_FDCWD = -100;
const O_CLOEXEC = 0o2000000;
const RESOLVE_NO_SYMLINKS = 0x04n;
const RESOLVE_CACHED = 0x20n;
const HOW = BigUint64Array.of(BigInt(O_PATH | O_CLOEXEC), 0n, RESOLVE_CACHED | RESOLVE_NO_SYMLINKS);

/**
 * Finds a path in the kernel's memory, which never waits for a disk or a server. Undefined if the
 * kernel would have to ask, if there is a link on the way, or if it is older than Linux 5.12.
 */
export function lookUpCached(path: string): Descriptor | "missing" | undefined {
  // C would take a NUL for the end of the path.
  if (path.includes("\0")) return undefined;
  const fd: number = openat2(OPENAT2, AT_FDCWD, path, HOW, HOW.byteLength);
  if (fd >= 0) return new Descriptor(fd);
  return koffi.errno() === koffi.os.errno.ENOENT ? "missing" : undefined;
}
