import { Hypervisor, type VolumeUser } from "@virtbus/client/schemas";
import { FileRole, type FileUse, StorageVolumes, type VolumeRef } from "@virtbus/protocol";
import * as v from "valibot";
import type { Visit } from "../visit.js";

/** One entry for each guest that the caller may see. */
function usersIn(visit: Visit, uses: FileUse[]): VolumeUser[] {
  const users = new Map<string, VolumeUser>();
  for (const { dom, hypervisor, running, role, snapshot } of uses) {
    const key = `${hypervisor} ${dom.uuid}`;
    const user = users.get(key) ?? {
      uuid: dom.uuid,
      name: dom.name,
      hypervisor: v.parse(Hypervisor, hypervisor),
      running,
      backing: false,
      snapshots: [],
    };
    user.backing ||= role === FileRole.BACKING;
    if (snapshot !== undefined && !user.snapshots.includes(snapshot)) user.snapshots.push(snapshot);
    users.set(key, user);
  }
  return [...users.values()]
    .filter((user) => visit.permissionsOn({ ...user, id: -1 }).includes("domain:getattr"))
    .sort((one, other) => one.name.localeCompare(other.name));
}

/** The guests that use each volume. It is empty if that cannot be told, as when a hypervisor is away. */
export async function usersOf(visit: Visit, vols: VolumeRef[]): Promise<VolumeUser[][]> {
  if (vols.length === 0) return [];
  const reply = await visit.call(StorageVolumes.storageVolListUses, { vols }).catch(() => undefined);
  return reply?.volumes.map(({ uses }) => usersIn(visit, uses)) ?? [];
}
