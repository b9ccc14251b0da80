import type { Stats } from "node:fs";
import { dirname } from "node:path";
import koffi from "koffi";
import { libc } from "./libc.js";
import * as userFiles from "./user-files/user-files.js";

export interface Account {
  name: string;
  uid: number;
  gid: number;
}

// The leading members of struct passwd and struct group.
const passwd = koffi.struct({ name: "const char *", password: "void *", uid: "uint32_t", gid: "uint32_t" });
const group = koffi.struct({ name: "const char *", password: "void *", gid: "uint32_t" });

const getpwnam = libc.func("void *getpwnam(const char *)");
const getpwuid = libc.func("void *getpwuid(uint32_t)");
const getgrnam = libc.func("void *getgrnam(const char *)");

export function findAccount(user: string | number): Account | undefined {
  const entry: unknown = typeof user === "string" ? getpwnam(user) : getpwuid(user);
  if (!entry) return undefined;
  const { name, uid, gid }: Account = koffi.decode(entry, passwd);
  return { name, uid, gid };
}

export function findGroupId(name: string): number | undefined {
  const entry: unknown = getgrnam(name);
  return entry ? koffi.decode(entry, group).gid : undefined;
}

export function ownUid(): number {
  return process.geteuid?.() ?? -1;
}

export function isPrivileged(): boolean {
  return ownUid() === 0;
}

export const Permission = { READ: 4, WRITE: 2, SEARCH: 1 } as const;

export interface Credentials {
  uid: number;
  gids: number[];
}

/** By the mode bits alone. An access list that allows more only makes a caller do more than was needed. */
export function permits(
  { uid, gid, mode }: Pick<Stats, "uid" | "gid" | "mode">,
  who: Credentials,
  wanted: number,
): boolean {
  const shift = uid === who.uid ? 6 : who.gids.includes(gid) ? 3 : 0;
  return ((mode >> shift) & wanted) === wanted;
}

/** Whether someone can reach what is in a folder, through all the folders above it. */
export async function canEnter(directory: string, who: Credentials): Promise<boolean> {
  if (!permits(await userFiles.stat(directory), who, Permission.SEARCH)) return false;
  return directory === dirname(directory) || canEnter(dirname(directory), who);
}
