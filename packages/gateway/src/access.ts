import { findAccount, ownUid, type PeerCredentials } from "@virtbus/host";
import { type AnyCall, type Caller, permissionsFor, virtError } from "@virtbus/protocol";

export interface Identity {
  caller: Caller;
  readOnly: boolean;
}

/** Whom a socket lets in. Root and the gateway's own user always may. */
export interface Door {
  readOnly: boolean;
  /** Every local user may. */
  open?: boolean;
  /** This group's members may. */
  gid?: number;
}

export function modeOf({ open, gid }: Door): number {
  return open ? 0o666 : gid === undefined ? 0o600 : 0o660;
}

/** The socket's mode says the same, but a chmod must not be enough to hand out the host. */
export function admit({ pid, uid, gids }: PeerCredentials, door: Door): Identity {
  const name = findAccount(uid)?.name ?? `uid ${uid}`;
  const member = door.gid !== undefined && gids.includes(door.gid);
  if (!door.open && !member && uid !== 0 && uid !== ownUid())
    throw virtError("AUTH_FAILED", `${name} may not use it`);
  return { caller: { name, uid, pid }, readOnly: door.readOnly };
}

/** Whether a permission only looks, and shows no secrets. */
export function isReadPermission(permission: string): boolean {
  return /:(getattr|read|search_\w+)$/.test(permission);
}

export function authorize({ readOnly }: Identity, call: AnyCall, request: object): void {
  if (readOnly && !permissionsFor(call, request).every(isReadPermission)) {
    throw virtError("OPERATION_DENIED", `read only access prevents vir${call.name}`);
  }
}
