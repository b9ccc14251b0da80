import koffi from "koffi";
import { libc } from "./libc.js";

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
