import { execFile } from "node:child_process";
import { accessSync, constants } from "node:fs";
import { delimiter, isAbsolute, join } from "node:path";
import { virtError } from "@virtbus/protocol";
import { hasCode } from "./libc.js";

export const SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

export interface CommandOptions {
  input?: string;
  timeoutMs?: number;
  env?: Record<string, string>;
}

export function canAccess(path: string, mode: number): boolean {
  try {
    accessSync(path, mode);
    return true;
  } catch {
    return false;
  }
}

/** Looks in PATH, then in the sbin folders, which an ordinary user's PATH often lacks. */
export function findProgram(name: string): string | undefined {
  return `${process.env.PATH ?? SYSTEM_PATH}:/usr/local/sbin:/usr/sbin:/sbin`
    .split(delimiter)
    .filter((directory) => isAbsolute(directory))
    .map((directory) => join(directory, name))
    .find((path) => canAccess(path, constants.X_OK));
}

export function requireProgram(name: string): string {
  const path = isAbsolute(name) ? name : findProgram(name);
  if (path) return path;
  throw virtError("SYSTEM_ERROR", `Cannot find '${name}'. 'virtbus doctor' says how to install it`);
}

/** Runs a program without a shell and returns its output. A failure carries the program's own words. */
export async function run(program: string, args: string[], options: CommandOptions = {}): Promise<string> {
  const { input, timeoutMs = 30_000 } = options;
  const path = requireProgram(program);
  const env = { PATH: SYSTEM_PATH, LC_ALL: "C", ...options.env };
  return new Promise((resolve, reject) => {
    const limits = { timeout: timeoutMs, killSignal: "SIGKILL", maxBuffer: 256 * 1024 * 1024 } as const;
    const child = execFile(path, args, { env, ...limits }, (error, stdout, stderr) => {
      if (!error) resolve(stdout);
      else if (error.killed && !hasCode(error, "ERR_CHILD_PROCESS_STDIO_MAXBUFFER")) {
        reject(virtError("OPERATION_TIMEOUT", `${program} did not finish in ${timeoutMs / 1000} s`));
      } else reject(virtError("OPERATION_FAILED", `${program}: ${stderr.trim() || error.message}`));
    });
    // A program may exit without reading its input. Its status tells whether that was a failure.
    child.stdin?.on("error", () => {}).end(input);
  });
}
