import type { Stats } from "node:fs";
import { dirname } from "node:path";
import { type Credentials, findAccount, Permission, permits } from "./accounts.js";
import * as userFiles from "./user-files/user-files.js";

function userName(uid: number): string {
  return findAccount(uid)?.name ?? `uid ${uid}`;
}

function standing({ uid, gid, mode }: Stats): string {
  return `owner ${userName(uid)}, group ${gid}, mode ${(mode & 0o7777).toString(8).padStart(4, "0")}`;
}

function foldersAbove(path: string): string[] {
  const folder = dirname(path);
  return folder === path ? [] : [...foldersAbove(folder), folder];
}

/** Why the file's own mode keeps someone out, if it does. */
export async function explainMode(
  path: string,
  who: Credentials,
  wanted: number,
): Promise<string | undefined> {
  const stats = await userFiles.stat(path).catch(() => undefined);
  if (!stats || permits(stats, who, wanted)) return undefined;
  const verb = wanted & Permission.WRITE ? "write to" : wanted & Permission.READ ? "read" : "enter";
  return `user ${userName(who.uid)} may not ${verb} '${path}' (${standing(stats)})`;
}

/** What goes with "Permission denied": the first folder or file on the way whose mode keeps someone out. */
export async function explainDenial(
  path: string,
  who: Credentials,
  wanted: number,
): Promise<string | undefined> {
  const real = await userFiles.realpath(path).catch(() => path);
  for (const folder of new Set([...foldersAbove(path), ...foldersAbove(real)])) {
    const why = await explainMode(folder, who, Permission.SEARCH);
    if (why) return why;
  }
  return explainMode(path, who, wanted);
}

export function ownCredentials(): Credentials {
  return { uid: process.geteuid?.() ?? -1, gids: process.getgroups?.() ?? [] };
}
