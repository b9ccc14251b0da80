import { type Caller, VirtError, virtError } from "@virtbus/protocol";

/** A call that the caller has no right to make. Each is audited. */
export class Refusal extends VirtError {
  constructor(
    told: VirtError,
    /** For the audit trail, which may know more than the client is told. */
    readonly reason: string = told.message,
  ) {
    super(told.code, told.message, told.origin);
  }

  /** `where` ends the sentence. */
  static lacking({ name }: Caller, permission: string, where = ""): Refusal {
    return new Refusal(virtError("ACCESS_DENIED", `${name} lacks the permission ${permission}${where}`));
  }
}
