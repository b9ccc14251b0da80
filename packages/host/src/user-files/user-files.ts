/**
 * The one way to a path that a user chose, shaped like node:fs/promises. A mount that hangs holds up only
 * the calls about it: they fail with an error that `isUnresponsive` knows, as mount-guard.ts describes.
 */

import { type BigIntStats, closeSync, constants, fstatSync, type Stats, type StatsFs } from "node:fs";
import { Socket } from "node:net";
import { constants as os } from "node:os";
import { dirname } from "node:path";
import { Descriptor } from "../descriptors.js";
import { errnoError, ifMissing } from "../libc.js";
import { lookUpCached } from "./cached-lookup.js";
import { localMountNamedBy, locate } from "./locate.js";
import type { MountGuard } from "./mount-guard.js";
import type { EntryType } from "./operations.js";
import { withMethods } from "./stats.js";
import { UserFile } from "./user-file.js";

const { O_APPEND, O_CREAT, O_EXCL, O_NOFOLLOW, O_RDONLY, O_RDWR, O_TRUNC, O_WRONLY } = constants;

const OPEN_FLAGS = {
  r: O_RDONLY,
  "r+": O_RDWR,
  w: O_WRONLY | O_CREAT | O_TRUNC,
  wx: O_WRONLY | O_CREAT | O_EXCL,
  "wx+": O_RDWR | O_CREAT | O_EXCL,
  a: O_WRONLY | O_CREAT | O_APPEND,
} as const;

let lastFileId = 0;

export interface FolderEntry {
  name: string;
  type: EntryType;
}

function systemCallError(syscall: string, code: "ENOENT" | "EXDEV", path: string): Error {
  const error = errnoError(syscall, os.errno[code]);
  error.message = `${code}: ${error.message}, ${syscall} '${path}'`;
  return error;
}

/** The path as a helper must hear it, which has another working directory and another /proc/self. */
function absolute(path: string): string {
  if (path.startsWith("/proc/self/")) return path.replace("self", String(process.pid));
  return path === "" || path.startsWith("/") ? path : `${process.cwd()}/${path}`;
}

/** The guard of what a path leads to. */
function guardOfFile(path: string): Promise<MountGuard> {
  return locate(absolute(path), true);
}

/** The guard of a path's last name, which may be a link to elsewhere. */
function guardOfName(path: string): Promise<MountGuard> {
  return locate(absolute(path), false);
}

/** A local file that the kernel has in memory needs no trip through the thread pool, which costs ten times the call. */
function cachedStats(path: string, bigint: boolean): Stats | BigIntStats | undefined {
  const found = localMountNamedBy(path) && lookUpCached(path);
  if (found === "missing") throw systemCallError("stat", "ENOENT", path);
  if (typeof found !== "object") return undefined;
  using file = found;
  return fstatSync(file.fd, { bigint });
}

async function statsOf(name: "stat" | "lstat", path: string, bigint: boolean): Promise<Stats | BigIntStats> {
  const cached = cachedStats(path, bigint);
  if (cached) return cached;
  const guard = await locate(path, name === "stat");
  return withMethods(await guard.read(name, [path, bigint]));
}

export function stat(path: string): Promise<Stats>;
export function stat(path: string, options: { bigint: true }): Promise<BigIntStats>;
export function stat(path: string, options?: { bigint: true }): Promise<Stats | BigIntStats> {
  return statsOf("stat", absolute(path), options?.bigint ?? false);
}

export function lstat(path: string): Promise<Stats>;
export function lstat(path: string, options: { bigint: true }): Promise<BigIntStats>;
export function lstat(path: string, options?: { bigint: true }): Promise<Stats | BigIntStats> {
  return statsOf("lstat", absolute(path), options?.bigint ?? false);
}

/** False only if the file is known to be missing. It fails if that cannot be found out. */
export async function exists(path: string): Promise<boolean> {
  return (await stat(path).catch(ifMissing)) !== undefined;
}

export async function statfs(path: string): Promise<StatsFs> {
  return (await guardOfFile(path)).read("statfs", [absolute(path)]);
}

export async function realpath(path: string): Promise<string> {
  return (await guardOfFile(path)).read("realpath", [absolute(path)]);
}

export async function readlink(path: string): Promise<string> {
  return (await guardOfName(path)).read("readlink", [absolute(path)]);
}

export async function access(path: string, mode: number = constants.F_OK): Promise<void> {
  return (await guardOfFile(path)).read("access", [absolute(path), mode]);
}

/** The names in a folder, with the type of each. */
export async function entries(path: string): Promise<FolderEntry[]> {
  return (await guardOfFile(path)).read("readdir", [absolute(path)]);
}

export async function readdir(path: string): Promise<string[]> {
  return (await entries(path)).map(({ name }) => name);
}

/** It never waits for a named pipe's other end, and nor do reads and writes of such a pipe. */
export async function open(
  path: string,
  how: keyof typeof OPEN_FLAGS | number = "r",
  mode?: number,
): Promise<UserFile> {
  const flags = typeof how === "number" ? how : OPEN_FLAGS[how];
  const guard = await locate(absolute(path), (flags & O_NOFOLLOW) === 0);
  const id = ++lastFileId;
  if (flags & (O_CREAT | O_TRUNC)) await guard.change("open", [id, absolute(path), flags, mode]);
  else await guard.read("open", [id, absolute(path), flags], () => guard.close(id));
  return new UserFile(guard, id);
}

export function readFile(path: string): Promise<Buffer>;
export function readFile(path: string, encoding: BufferEncoding): Promise<string>;
export async function readFile(path: string, encoding?: BufferEncoding): Promise<Buffer | string> {
  await using file = await open(path);
  const content = await file.readFile();
  return encoding ? content.toString(encoding) : content;
}

export async function mkdir(
  path: string,
  options: { recursive?: boolean; mode?: number } = {},
): Promise<string | undefined> {
  return (await guardOfFile(path)).change("mkdir", [absolute(path), options]);
}

export async function rm(
  path: string,
  options: { recursive?: boolean; force?: boolean } = {},
): Promise<void> {
  return (await guardOfName(path)).change("rm", [absolute(path), options]);
}

export async function rmdir(path: string): Promise<void> {
  return (await guardOfName(path)).change("rmdir", [absolute(path)]);
}

export async function unlink(path: string): Promise<void> {
  return (await guardOfName(path)).change("unlink", [absolute(path)]);
}

async function withinOneMount(name: "rename" | "link", from: string, to: string): Promise<void> {
  const guard = await guardOfName(from);
  if (guard !== (await guardOfName(to))) throw systemCallError(name, "EXDEV", from);
  await guard.change(name, [absolute(from), absolute(to)]);
}

export function rename(from: string, to: string): Promise<void> {
  return withinOneMount("rename", from, to);
}

export function link(from: string, to: string): Promise<void> {
  return withinOneMount("link", from, to);
}

export async function chmod(path: string, mode: number): Promise<void> {
  return (await guardOfFile(path)).change("chmod", [absolute(path), mode]);
}

export async function chown(path: string, uid: number, gid: number): Promise<void> {
  return (await guardOfFile(path)).change("chown", [absolute(path), uid, gid]);
}

export async function copyFile(from: string, to: string, mode = 0): Promise<void> {
  const source = await guardOfFile(from);
  const target = await guardOfFile(to);
  await Promise.all([source.requireResponsive(), target.requireResponsive()]);
  // A remote file is never opened in this process.
  const guard = source.options.remote && !target.options.remote ? source : target;
  await guard.transfer("copyFile", [absolute(from), absolute(to), mode]);
}

export async function syncDirectory(path: string): Promise<void> {
  return (await guardOfFile(path)).transfer("syncDirectory", [absolute(path)]);
}

/** A rename that survives a power cut. Sync the file first. */
export async function renameDurably(from: string, to: string): Promise<void> {
  await rename(from, to);
  await syncDirectory(dirname(to));
}

/** A listening Unix socket, which takes the place of another socket at the path. */
export async function listen(path: string, mode: number): Promise<Descriptor> {
  return new Descriptor(await (await guardOfName(path)).change("listen", [absolute(path), mode]));
}

/** A connection to a Unix socket. */
export async function connect(path: string): Promise<Socket> {
  const fd = await (await guardOfFile(path)).read("connect", [absolute(path)], closeSync);
  return new Socket({ fd });
}

/** Fails if the path's mount hangs. It goes before another program is pointed at the path, which need not exist. */
export async function requireResponsive(path: string): Promise<void> {
  await (await guardOfFile(path)).requireResponsive();
}
