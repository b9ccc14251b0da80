import { closeSync, constants, openSync, writeFileSync } from "node:fs";
import koffi from "koffi";
import { checked, hasCode, libc } from "./libc.js";

const flock: (fd: number, operation: number) => number = libc.func("int flock(int, int)");
const mkfifo: (path: string, mode: number) => number = libc.func("int mkfifo(const char *, uint32_t)");

const memfdCreate = libc.func("int memfd_create(const char *, uint32_t)");

const fcntl = libc.func("int fcntl(int, int, long)");

const F_GETFL = 3;
const F_SETFL = 4;
const F_DUPFD_CLOEXEC = 1030;
const MFD_CLOEXEC = 1;
const LOCK_EXCLUSIVE_NOW = 2 | 4;

/** Opens a name without opening the file behind it. */
export const O_PATH = 0o10000000;

/** A descriptor that `using` closes. */
export class Descriptor implements Disposable {
  constructor(readonly fd: number) {}

  static open(path: string, flags: number | string, mode?: number): Descriptor {
    return new Descriptor(openSync(path, flags, mode));
  }

  /** A name for exactly this file, whatever happens to its path. */
  get path(): string {
    return `/proc/self/fd/${this.fd}`;
  }

  [Symbol.dispose](): void {
    closeSync(this.fd);
  }
}

/** Another descriptor of the same open file, with a number of at least `lowest`. */
export function duplicate(fd: number, lowest = 0): Descriptor {
  return new Descriptor(checked("fcntl", fcntl(fd, F_DUPFD_CLOEXEC, lowest)));
}

/** Calls back once when a descriptor can be read or written, unless it is disposed of first. */
export function whenReady(fd: number, direction: "readable" | "writable", callback: () => void): Disposable {
  // The event loop has room for only one watcher of each number.
  let copy: Descriptor | undefined = duplicate(fd);
  const stop = (): void => {
    if (copy) poll.close();
    copy?.[Symbol.dispose]();
    copy = undefined;
  };
  const poll = koffi.node.poll(copy.fd, { [direction]: true }, () => {
    stop();
    callback();
  });
  return { [Symbol.dispose]: stop };
}

/** A file without a name, positioned at its start. */
export function memoryFile(content = ""): Descriptor {
  const file = new Descriptor(checked("memfd_create", memfdCreate("virtbus", MFD_CLOEXEC)));
  if (content) writeFileSync(file.path, content);
  return file;
}

export function makeNamedPipe(path: string): void {
  checked("mkfifo", mkfifo(path, 0o600));
}

/** A lock that the kernel frees when this process dies, or undefined if someone holds it. */
export function tryLock(path: string): Descriptor | undefined {
  const file = Descriptor.open(path, "a", 0o600);
  try {
    checked("flock", flock(file.fd, LOCK_EXCLUSIVE_NOW));
    return file;
  } catch (error) {
    file[Symbol.dispose]();
    if (hasCode(error, "EAGAIN")) return undefined;
    throw error;
  }
}

/** Makes reads and writes wait, on a descriptor that was opened with O_NONBLOCK. */
export function setBlocking(fd: number): void {
  const flags = checked("fcntl", fcntl(fd, F_GETFL, 0));
  checked("fcntl", fcntl(fd, F_SETFL, flags & ~constants.O_NONBLOCK));
}
