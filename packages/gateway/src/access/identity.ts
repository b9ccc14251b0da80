import { ownUid } from "@virtbus/host";
import type { Caller, VirtError } from "@virtbus/protocol";
import { ADMIN, Rights } from "./roles.js";

/** Who is calling, and what they may do. */
export interface Identity {
  /** As the audit trail names them: a local account, or "token:NAME", "certificate:NAME" or "oidc:SUBJECT". */
  readonly caller: Caller;
  readonly readOnly: boolean;
  /** The names of their roles. */
  readonly roles: readonly string[];
  readonly rights: Rights;
  readonly expires?: Date;
  /** Throws AUTH_FAILED once the credential is revoked or has expired, or its roles have changed. */
  check(): void;
  /**
   * Tells when `check` begins to throw, so that whatever is open in this identity's name can be closed.
   * Returns the function that ends the subscription.
   */
  onEnd(listener: (why: VirtError) => void): () => void;
}

const EVERYTHING = new Rights([ADMIN], []);

/** Root and the gateway's own user, who could change the policy anyway. */
export function isOwner(uid: number): boolean {
  return uid === 0 || uid === ownUid();
}

export function owner(caller: Caller, readOnly: boolean): Identity {
  return { caller, readOnly, roles: [ADMIN.name], rights: EVERYTHING, check() {}, onEnd: () => () => {} };
}
