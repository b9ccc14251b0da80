import { constants } from "node:os";
import { getSystemErrorName } from "node:util";
import { messageOf, type VirtError, virtError } from "@virtbus/protocol";
import koffi, { type LibraryHandle } from "koffi";

export const libc: LibraryHandle = koffi.load("libc.so.6");

const strerror: (errno: number) => string = libc.func("const char *strerror(int)");

/** In the shape of Node's own errors. */
export function errnoError(syscall: string, errno: number): Error {
  return Object.assign(new Error(strerror(errno)), { syscall, code: getSystemErrorName(-errno) });
}

/** Passes a C function's result on, or throws its errno. */
export function checked(syscall: string, result: number): number {
  if (result >= 0) return result;
  throw errnoError(syscall, koffi.errno());
}

/** As `checked`, for a C function that may wait, and so runs in the thread pool. */
export function callInPool(
  syscall: string,
  native: ReturnType<typeof libc.func>,
  ...args: unknown[]
): Promise<number> {
  return new Promise((resolve, reject) => {
    native.async(...args, (error: unknown, result: number | bigint) => {
      if (error || result < 0) reject(error ?? errnoError(syscall, koffi.errno()));
      else resolve(Number(result));
    });
  });
}

export function hasCode(thrown: unknown, ...codes: string[]): boolean {
  return thrown instanceof Error && "code" in thrown && codes.includes(String(thrown.code));
}

/** "Cannot open 'x': No such file or directory": what failed, then the system's own words. */
export function systemError(what: string, cause: unknown): VirtError {
  const errno = Object.entries(constants.errno).find(([code]) => hasCode(cause, code))?.[1];
  const why = errno === undefined ? messageOf(cause) : strerror(errno);
  return Object.assign(virtError("SYSTEM_ERROR", `${what}: ${why}`), { cause });
}

/** For `.catch`: rethrows a failure as a `systemError`. */
export function failedTo(what: string): (cause: unknown) => never {
  return (cause) => {
    throw systemError(what, cause);
  };
}

/** For `.catch`: turns "no such file" into undefined, and rethrows the rest. */
export function ifMissing(thrown: unknown): undefined {
  if (hasCode(thrown, "ENOENT", "ENOTDIR")) return undefined;
  throw thrown;
}
