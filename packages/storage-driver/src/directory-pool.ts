import { chmod, chown, mkdir, readdir, rmdir, stat, statfs } from "node:fs/promises";
import { type Permissions, type PoolDefinition, poolXml } from "@virtbus/conf";
import { failedTo, PARTIAL } from "@virtbus/host";
import type { ResourceDriver } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";

export interface Space {
  capacity: number;
  allocation: number;
  available: number;
}

/** The name of a volume while it is being made. */
export const unfinishedName = (id: string): string => `.virtbus-${id}${PARTIAL}`;

export const isUnfinished = (name: string): boolean => name.startsWith(".virtbus-") && name.endsWith(PARTIAL);

export function folderOf({ type, target }: PoolDefinition): string {
  if (type !== "dir" || !target.path)
    throw virtError("CONFIG_UNSUPPORTED", `virtbus does not support /pool/@type = '${type}'`);
  return target.path;
}

export function listFolder(pool: PoolDefinition): Promise<string[]> {
  const folder = folderOf(pool);
  return readdir(folder).catch(failedTo(`cannot open directory '${folder}'`));
}

export async function applyPermissions(
  path: string,
  { mode, owner = -1, group = -1 }: Permissions = {},
): Promise<void> {
  const failed = failedTo(`cannot set the permissions of '${path}'`);
  if (owner >= 0 || group >= 0) await chown(path, owner, group).catch(failed);
  if (mode !== undefined) await chmod(path, mode).catch(failed);
}

export function permissionsOf({ mode, uid, gid }: { mode: number; uid: number; gid: number }): Permissions {
  return { mode: mode & 0o7777, owner: uid, group: gid };
}

export async function buildPool(pool: PoolDefinition): Promise<void> {
  const folder = folderOf(pool);
  await mkdir(folder, { recursive: true, mode: 0o711 }).catch(failedTo(`cannot create path '${folder}'`));
  await applyPermissions(folder, pool.target.permissions);
}

/** Only an empty folder is removed. */
export function deletePool(pool: PoolDefinition): Promise<void> {
  const folder = folderOf(pool);
  return rmdir(folder).catch(failedTo(`failed to remove pool '${folder}'`));
}

export async function spaceOf(pool: PoolDefinition): Promise<Space> {
  const folder = folderOf(pool);
  const { bsize, blocks, bfree } = await statfs(folder).catch(failedTo(`cannot statvfs path '${folder}'`));
  return { capacity: blocks * bsize, allocation: (blocks - bfree) * bsize, available: bfree * bsize };
}

/** The definition with what the host says of an active pool, or with zeros. */
export async function describePool(pool: PoolDefinition, active: boolean): Promise<PoolDefinition> {
  const space = active ? await spaceOf(pool) : undefined;
  const size = (figure: keyof Space): { unit: string; bytes: number } => ({
    unit: "bytes",
    bytes: space?.[figure] ?? 0,
  });
  const permissions = active ? permissionsOf(await stat(folderOf(pool))) : pool.target.permissions;
  return {
    ...pool,
    capacity: size("capacity"),
    allocation: size("allocation"),
    available: size("available"),
    target: { ...pool.target, permissions },
  };
}

export const directoryPools: ResourceDriver<PoolDefinition> = {
  folder: "pools",
  wording: { noun: "storage pool", shortNoun: "pool", notFound: "NO_STORAGE_POOL" },
  format: poolXml,

  admit(pool, others) {
    const rival = others.find((other) => other.type === "dir" && other.target.path === pool.target.path);
    if (rival) throw virtError("OPERATION_FAILED", `Storage source conflict with pool: '${rival.name}'`);
  },

  async start(pool) {
    await listFolder(pool);
  },

  // The folder stays as it is.
  async stop() {},
};
