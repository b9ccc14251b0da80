import type { Permissions } from "@virtbus/conf";
import { failedTo, userFiles } from "@virtbus/host";

export async function applyPermissions(
  path: string,
  { mode, owner = -1, group = -1 }: Permissions = {},
): Promise<void> {
  const failed = failedTo(`cannot set the permissions of '${path}'`);
  if (owner >= 0 || group >= 0) await userFiles.chown(path, owner, group).catch(failed);
  if (mode !== undefined) await userFiles.chmod(path, mode).catch(failed);
}

export function permissionsOf({
  mode,
  uid,
  gid,
}: Record<"mode" | "uid" | "gid", number | bigint>): Permissions {
  return { mode: Number(mode) & 0o7777, owner: Number(uid), group: Number(gid) };
}
