import type { BigIntStats } from "node:fs";
// biome-ignore lint/style/noRestrictedImports: only /proc and /sys
import { readFile } from "node:fs/promises";
import { isAbsolute } from "node:path";
import { deviceNumber, failedTo, ifMissing, userFiles } from "@virtbus/host";
import {
  HA_LOCKSPACE,
  LockMode,
  type LockOwner,
  type LockResource,
  NETWORK_DISK_LOCKSPACE,
  type VirtError,
  virtError,
} from "@virtbus/protocol";
import * as v from "valibot";

/** A resource as it was asked for, with what it really is. */
export const Held = v.object({
  name: v.string(),
  lockspace: v.optional(v.string()),
  mode: v.picklist([LockMode.EXCLUSIVE, LockMode.SHARED, LockMode.UNLOCKED]),
  /** The same for every path to one file or device. */
  id: v.string(),
  /** What it is a part of: a partition's disk, and a loop device's file. */
  within: v.array(v.string()),
});
export type Held = v.InferOutput<typeof Held>;

export function describe({ name, lockspace }: Pick<LockResource, "name" | "lockspace">): string {
  if (lockspace === HA_LOCKSPACE) return `highly available guest ${name}`;
  return lockspace === undefined || lockspace === NETWORK_DISK_LOCKSPACE
    ? `disk '${name}'`
    : `lease '${name}' of lockspace '${lockspace}'`;
}

export function conflicts(one: Held, other: Held): boolean {
  const modes: number[] = [one.mode, other.mode];
  if (modes.includes(LockMode.UNLOCKED) || !modes.includes(LockMode.EXCLUSIVE)) return false;
  return one.id === other.id || one.within.includes(other.id) || other.within.includes(one.id);
}

export async function blockAttribute(device: string, name: string): Promise<string | undefined> {
  return (await readFile(`/sys/dev/block/${device}/${name}`, "utf8").catch(ifMissing))?.replace(/\n$/, "");
}

/** A block device's id, then those of all that it is a part of. */
async function deviceIds(device: string): Promise<string[]> {
  const disk = (await blockAttribute(device, "partition")) && (await blockAttribute(device, "../dev"));
  if (disk) return [`block:${device}`, ...(await deviceIds(disk))];
  const file = await blockAttribute(device, "loop/backing_file");
  const stats = file && (await userFiles.stat(file, { bigint: true }).catch(ifMissing));
  return [`block:${device}`, ...(stats ? await idsOf(stats) : [])];
}

/** An inode's number is not used again while a guest has the file open. */
async function idsOf(stats: BigIntStats): Promise<string[]> {
  return stats.isBlockDevice() ? deviceIds(deviceNumber(stats.rdev)) : [`file:${stats.dev}:${stats.ino}`];
}

export async function resolveResource({ name, lockspace, mode }: LockResource): Promise<Held> {
  if (!v.is(Held.entries.mode, mode)) throw virtError("INVALID_ARG", `there is no lock mode ${mode}`);
  if (lockspace !== undefined) {
    if (!name) throw virtError("INVALID_ARG", "a lease must have a key");
    return { name, lockspace, mode, id: `lease:${JSON.stringify([lockspace, name])}`, within: [] };
  }
  if (!isAbsolute(name))
    throw virtError("INVALID_ARG", `the storage file '${name}' must have an absolute path`);
  if (mode === LockMode.UNLOCKED) return { name, mode, id: "", within: [] };
  const stats = await userFiles
    .stat(name, { bigint: true })
    .catch(failedTo(`Cannot access storage file '${name}'`));
  const [id = "", ...within] = await idsOf(stats);
  return { name, mode, id, within };
}

export function busy(
  wanted: Pick<Held, "name" | "lockspace">,
  held: Pick<Held, "name" | "mode">,
  owner: LockOwner,
  host: string,
): VirtError {
  const how = held.mode === LockMode.SHARED ? "a shared" : "an exclusive";
  const alias = held.name === wanted.name ? "" : `, as '${held.name}'`;
  const who = owner.uuid ? `domain '${owner.name}'` : `${owner.driver}'s ${owner.name}`;
  return virtError(
    "RESOURCE_BUSY",
    `${describe(wanted)} is locked: ${who} on host '${host}' holds ${how} lock on it${alias}`,
  );
}

export const Owner = v.object({ driver: v.string(), name: v.string(), uuid: v.string(), token: v.string() });
