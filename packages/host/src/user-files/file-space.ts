/** Which parts of a file take up space. Each call runs on another thread, since storage can be slow. */
import { callInPool, errnoError, hasCode, libc } from "../libc.js";

const lseek = libc.func("long lseek(int, long, int)");
const fallocate = libc.func("int fallocate(int, int, long, long)");
const posixFallocate = libc.func("int posix_fallocate(int, long, long)");
const fadvise = libc.func("int posix_fadvise(int, long, long, int)");

const FADV_DONTNEED = 4;
const WHENCE = { end: 2, data: 3, hole: 4 };
const PUNCH_HOLE_KEEPING_SIZE = 2 | 1;

/** Also of a block device, whose `stat` does not say. */
export function lengthOf(fd: number): Promise<number> {
  return callInPool("lseek", lseek, fd, 0, WHENCE.end);
}

/** Where the next data or hole begins, or infinity if there is none. What knows nothing of holes is all data. */
export function seekNext(fd: number, from: number, kind: "data" | "hole"): Promise<number> {
  return callInPool("lseek", lseek, fd, from, WHENCE[kind]).catch((error: unknown) => {
    if (!hasCode(error, "ENXIO", "EINVAL")) throw error;
    return kind === "data" && hasCode(error, "EINVAL") ? from : Number.POSITIVE_INFINITY;
  });
}

/** Makes a range read as zeros by giving its space back. False if the file cannot do that. */
export function punchHole(fd: number, offset: number, length: number): Promise<boolean> {
  return callInPool("fallocate", fallocate, fd, PUNCH_HOLE_KEEPING_SIZE, offset, length).then(
    () => true,
    (error: unknown) => {
      if (hasCode(error, "ENOTSUP", "EINVAL", "ENODEV")) return false;
      throw error;
    },
  );
}

/** Reserves space for a range, and makes the file long enough for it. */
export async function allocate(fd: number, offset: number, length: number): Promise<void> {
  const errno = length > 0 ? await callInPool("posix_fallocate", posixFallocate, fd, offset, length) : 0;
  if (errno !== 0) throw errnoError("posix_fallocate", errno);
}

/** Lets the kernel forget the file's pages that are already on disk. It is advice, so it cannot fail. */
export async function dropFromCache(fd: number): Promise<void> {
  await callInPool("posix_fadvise", fadvise, fd, 0, 0, FADV_DONTNEED);
}
