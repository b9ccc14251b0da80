/**
 * The system calls behind `userFiles`, with no guard. They run in the thread pool of this process or of a
 * mount's helper, so their arguments and results are plain data, and an open file is a number.
 */

import { type BigIntStats, constants, type Dirent, open, type Stats, type StatsFs } from "node:fs";
import * as fs from "node:fs/promises";
import { promisify } from "node:util";
import { duplicate, O_PATH, setBlocking } from "../descriptors.js";
import { syncDirectory } from "../durable-file.js";
import { allocate, dropFromCache, lengthOf, punchHole, seekNext } from "./file-space.js";
import { connectSocket, listenSocket } from "./sockets.js";

export type EntryType = "file" | "directory" | "link" | "block" | "other";

function typeOf(entry: Dirent): EntryType {
  if (entry.isFile()) return "file";
  if (entry.isDirectory()) return "directory";
  if (entry.isSymbolicLink()) return "link";
  return entry.isBlockDevice() ? "block" : "other";
}

const openFiles = new Map<number, { handle: fs.FileHandle; pending: Set<Promise<unknown>> }>();

/** Runs a call on an open file. Its descriptor is not closed, and so not used for another file, meanwhile. */
async function withFile<T>(id: number, call: (handle: fs.FileHandle) => Promise<T>): Promise<T> {
  const file = openFiles.get(id);
  if (!file) throw Object.assign(new Error("the file is closed"), { code: "EBADF" });
  const result = call(file.handle);
  file.pending.add(result);
  return result.finally(() => file.pending.delete(result));
}

/** Without O_NONBLOCK, the open of a named pipe would keep its thread until the other end came. */
async function openWithoutWaiting(path: string, flags: number, mode?: number): Promise<fs.FileHandle> {
  const handle = await fs.open(path, flags | constants.O_NONBLOCK | constants.O_NOCTTY, mode);
  try {
    const keepsFlag = flags & (constants.O_NONBLOCK | O_PATH) || (await handle.stat()).isFIFO();
    if (!keepsFlag) setBlocking(handle.fd);
    return handle;
  } catch (error) {
    await handle.close();
    throw error;
  }
}

/** Operations whose result is a new descriptor, which a helper sends beside its answer. */
export const descriptorOperations = {
  /** The same open file, with its position. */
  share: (id: number): Promise<number> => withFile(id, async ({ fd }) => duplicate(fd).fd),
  /** The file's name alone, which is safe to hold on any mount. */
  pin: (id: number): Promise<number> =>
    withFile(id, ({ fd }) => promisify(open)(`/proc/self/fd/${fd}`, O_PATH)),
  listen: listenSocket,
  connect: connectSocket,
};

export const operations = {
  ...descriptorOperations,

  stat: (path: string, bigint: boolean): Promise<Stats | BigIntStats> => fs.stat(path, { bigint }),
  lstat: (path: string, bigint: boolean): Promise<Stats | BigIntStats> => fs.lstat(path, { bigint }),
  statfs: (path: string): Promise<StatsFs> => fs.statfs(path),
  realpath: (path: string): Promise<string> => fs.realpath(path),
  readlink: (path: string): Promise<string> => fs.readlink(path),
  access: (path: string, mode: number): Promise<void> => fs.access(path, mode),
  async readdir(path: string): Promise<{ name: string; type: EntryType }[]> {
    const entries = await fs.readdir(path, { withFileTypes: true });
    return entries.map((entry) => ({ name: entry.name, type: typeOf(entry) }));
  },

  mkdir: (path: string, options: { recursive?: boolean; mode?: number }): Promise<string | undefined> =>
    fs.mkdir(path, options),
  rm: (path: string, options: { recursive?: boolean; force?: boolean }): Promise<void> =>
    fs.rm(path, options),
  rmdir: (path: string): Promise<void> => fs.rmdir(path),
  unlink: (path: string): Promise<void> => fs.unlink(path),
  rename: (from: string, to: string): Promise<void> => fs.rename(from, to),
  link: (from: string, to: string): Promise<void> => fs.link(from, to),
  chmod: (path: string, mode: number): Promise<void> => fs.chmod(path, mode),
  chown: (path: string, uid: number, gid: number): Promise<void> => fs.chown(path, uid, gid),
  copyFile: (from: string, to: string, mode: number): Promise<void> => fs.copyFile(from, to, mode),
  syncDirectory,

  async open(id: number, path: string, flags: number, mode?: number): Promise<void> {
    openFiles.set(id, { handle: await openWithoutWaiting(path, flags, mode), pending: new Set() });
  },
  async close(id: number): Promise<void> {
    const file = openFiles.get(id);
    openFiles.delete(id);
    await Promise.allSettled(file?.pending ?? []);
    await file?.handle.close();
  },
  async read(id: number, length: number, position: number | null, into?: Buffer): Promise<Buffer> {
    const buffer = into ?? Buffer.allocUnsafe(length);
    const { bytesRead } = await withFile(id, (file) => file.read(buffer, 0, length, position));
    return buffer.subarray(0, bytesRead);
  },
  write: (id: number, pieces: Uint8Array[], position: number | null): Promise<number> =>
    withFile(id, async (file) => (await file.writev(pieces, position ?? undefined)).bytesWritten),
  fstat: (id: number, bigint: boolean): Promise<Stats | BigIntStats> =>
    withFile(id, (file) => file.stat({ bigint })),
  fpath: (id: number): Promise<string> => withFile(id, ({ fd }) => fs.readlink(`/proc/self/fd/${fd}`)),
  // These two go by the descriptor's name, so that they also work on a file opened with O_PATH.
  fchmod: (id: number, mode: number): Promise<void> =>
    withFile(id, ({ fd }) => fs.chmod(`/proc/self/fd/${fd}`, mode)),
  fchown: (id: number, uid: number, gid: number): Promise<void> =>
    withFile(id, ({ fd }) => fs.chown(`/proc/self/fd/${fd}`, uid, gid)),
  truncate: (id: number, length: number): Promise<void> => withFile(id, (file) => file.truncate(length)),
  sync: (id: number): Promise<void> => withFile(id, (file) => file.sync()),
  datasync: (id: number): Promise<void> => withFile(id, (file) => file.datasync()),
  length: (id: number): Promise<number> => withFile(id, ({ fd }) => lengthOf(fd)),
  seekNext: (id: number, from: number, kind: "data" | "hole"): Promise<number> =>
    withFile(id, ({ fd }) => seekNext(fd, from, kind)),
  punchHole: (id: number, offset: number, length: number): Promise<boolean> =>
    withFile(id, ({ fd }) => punchHole(fd, offset, length)),
  allocate: (id: number, offset: number, length: number): Promise<void> =>
    withFile(id, ({ fd }) => allocate(fd, offset, length)),
  dropFromCache: (id: number): Promise<void> => withFile(id, ({ fd }) => dropFromCache(fd)),
};

export type OperationName = keyof typeof operations;
export type Arguments<Name extends OperationName> = Parameters<(typeof operations)[Name]>;
export type Result<Name extends OperationName> = Awaited<ReturnType<(typeof operations)[Name]>>;

/** Where operations are carried out. */
export interface Executor {
  execute<Name extends OperationName>(name: Name, args: Arguments<Name>): Promise<Result<Name>>;
}

export const thisProcess: Executor = {
  execute: (name, args) => Reflect.apply(operations[name], undefined, args),
};
