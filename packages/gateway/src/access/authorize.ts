import { type AnyCall, FilesystemPools, Logs, permissionsFor, virtError } from "@virtbus/protocol";
import type { Session } from "../session.js";
import { Refusal } from "./refusal.js";
import { isReadPermission } from "./roles.js";

const FOR_USERS: AnyCall[] = [...Object.values(FilesystemPools), Logs.logRead];

/** What services ask of each other, such as taking a lock, is not what a role that may start guests means. */
function isBetweenServices(call: AnyCall): boolean {
  return !call.procedure && !isReadPermission(call.permission) && !FOR_USERS.includes(call);
}

/** Refuses what the client may do to no object. Returns the permissions that it has for only some. */
export function authorize({ readOnly, caller, rights }: Session, call: AnyCall, request: object): string[] {
  if (rights.unlimited && !readOnly) return [];
  const needed = permissionsFor(call, request);
  if (readOnly && !needed.every(isReadPermission))
    throw new Refusal(virtError("OPERATION_DENIED", `read only access prevents vir${call.name}`));
  const lacking = needed.find((permission) => !rights.somewhere(permission));
  if (lacking) throw Refusal.lacking(caller, lacking, `, which vir${call.name} needs`);
  if (!rights.unlimited && isBetweenServices(call))
    throw new Refusal(virtError("ACCESS_DENIED", `${call.name} is for virtbus's own services`));
  return needed.filter((permission) => !rights.everywhere(permission));
}
