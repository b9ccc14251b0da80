import { accessSync, constants, existsSync, readFileSync } from "node:fs";
import { delimiter, isAbsolute, join } from "node:path";
import { virtError } from "@virtbus/protocol";
import { memoryFile } from "./descriptors.js";
import { spawnChild } from "./spawn.js";

export const SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

export interface CommandOptions {
  input?: string;
  /** More inputs, which it finds from descriptor 3 on. Unlike arguments, other users cannot see them. */
  files?: string[];
  timeoutMs?: number;
  env?: Record<string, string>;
  signal?: AbortSignal;
  onStart?(pid: number): void;
}

export function canAccess(path: string, mode: number): boolean {
  try {
    accessSync(path, mode);
    return true;
  } catch {
    return false;
  }
}

/** By name. As with a shell, one that appears earlier in PATH is not noticed while this one is there. */
const found = new Map<string, { search: string; path: string }>();

/** Looks in PATH, then in the sbin folders, which an ordinary user's PATH often lacks. */
export function findProgram(name: string): string | undefined {
  const search = `${process.env.PATH ?? SYSTEM_PATH}:/usr/local/sbin:/usr/sbin:/sbin`;
  const known = found.get(name);
  if (known?.search === search && canAccess(known.path, constants.X_OK)) return known.path;
  const path = search
    .split(delimiter)
    .filter((directory) => isAbsolute(directory))
    .map((directory) => join(directory, name))
    .find((path) => existsSync(path) && canAccess(path, constants.X_OK));
  if (path) found.set(name, { search, path });
  return path;
}

export function requireProgram(name: string): string {
  const path = isAbsolute(name) ? name : findProgram(name);
  if (path) return path;
  throw virtError("SYSTEM_ERROR", `Cannot find '${name}'. 'virtbus doctor' says how to install it`);
}

export interface Finished {
  /** The exit code, or 128 and the signal that ended it. */
  status: number;
  stdout: string;
  stderr: string;
}

/**
 * Runs a program without a shell. Its streams are files in memory, so a daemon that it leaves
 * behind cannot keep us waiting. At the time-out or an abort, its whole process group is killed.
 */
export async function runToEnd(
  program: string,
  args: string[],
  options: CommandOptions = {},
): Promise<Finished> {
  const { input = "", timeoutMs = 30_000, signal } = options;
  signal?.throwIfAborted();
  using stdin = memoryFile(input);
  using stdout = memoryFile();
  using stderr = memoryFile();
  const env = { PATH: SYSTEM_PATH, LC_ALL: "C", ...options.env };
  const files = (options.files ?? []).map((content) => memoryFile(content));
  using _files = { [Symbol.dispose]: () => void files.map((file) => file[Symbol.dispose]()) };
  const fds = [stdin, stdout, stderr, ...files].map(({ fd }) => fd);
  const child = spawnChild([requireProgram(program), ...args], env, fds);
  options.onStart?.(child.pid);
  let timer: NodeJS.Timeout | undefined;
  let abort = (): void => {};
  const cutShort = new Promise<undefined>((resolve) => {
    abort = () => resolve(undefined);
    timer = setTimeout(abort, timeoutMs);
    signal?.addEventListener("abort", abort);
  });
  const status = await Promise.race([child.status, cutShort]);
  clearTimeout(timer);
  signal?.removeEventListener("abort", abort);
  if (status !== undefined)
    return { status, stdout: readFileSync(stdout.path, "utf8"), stderr: readFileSync(stderr.path, "utf8") };
  // It has not been collected yet, so the number is still its own.
  process.kill(-child.pid, "SIGKILL");
  signal?.throwIfAborted();
  throw virtError("OPERATION_TIMEOUT", `${program} did not finish in ${timeoutMs / 1000} s`);
}

/** Returns a program's output. A failure carries the program's own words. */
export async function run(program: string, args: string[], options: CommandOptions = {}): Promise<string> {
  const { status, stdout, stderr } = await runToEnd(program, args, options);
  if (status === 0) return stdout;
  throw virtError("OPERATION_FAILED", `${program}: ${stderr.trim() || `exit status ${status}`}`);
}
