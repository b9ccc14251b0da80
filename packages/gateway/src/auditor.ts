import type { AuditTrail } from "@virtbus/bus";
import type { AnyCall, DomainRef, MomentRef } from "@virtbus/protocol";
import { Refusal } from "./access/refusal.js";
import { Throttle } from "./access/throttle.js";
import { type AuditEntry, auditEntry, type Result } from "./audit.js";
import type { Session } from "./session.js";

const REFUSALS_A_MINUTE = 1000;
const REFUSAL_TEXT_LENGTH = 300;

/** Drivers go by a domain's UUID, so the trail must not believe the name that a client sends with it. */
function withTrueName(session: Session, request: { dom?: DomainRef; moment?: MomentRef }): object {
  const { dom, moment } = request;
  const claimed = moment?.dom ?? dom;
  const known = claimed && session.domain(claimed.uuid)?.dom;
  if (!known) return request;
  return moment ? { ...request, moment: { ...moment, dom: known } } : { ...request, dom: known };
}

/** Writes the gateway's part of the audit trail. */
export class Auditor {
  readonly #refusals = new Throttle(REFUSALS_A_MINUTE);

  constructor(private readonly trail: AuditTrail) {}

  /** Notes how a call's object is named before the call, and returns the function that records its result. */
  begin(session: Session, call: AnyCall, request: object): (result: Result) => void {
    const asked = withTrueName(session, request);
    return (result) => {
      if ("error" in result && result.error instanceof Refusal)
        this.refused(auditEntry(session.caller, call, asked, { error: result.error.reason }));
      else this.trail.record(auditEntry(session.caller, call, asked, result));
    };
  }

  /** Anyone can be refused, so neither how often nor what they sent may push the rest out of the trail. */
  refused(entry: AuditEntry): void {
    const who = entry.caller.name;
    if (this.#refusals.wait(who) > 0) return;
    this.#refusals.count(who);
    const [name, detail, error] = [entry.name, entry.detail, entry.error].map((text) =>
      text?.slice(0, REFUSAL_TEXT_LENGTH),
    );
    const last = this.#refusals.wait(who) > 0;
    this.trail.record({
      ...entry,
      name,
      error,
      detail: last ? "this minute's further refusals are left out" : detail,
    });
  }
}
