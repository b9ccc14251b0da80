import { LABELS_URI } from "@virtbus/conf";
import { DomainDefinitions, isErrorKind, messageType, VirtError, virtError } from "@virtbus/protocol";
import type { Outcome } from "../router.js";
import { fieldOf, kindOf } from "./objects.js";
import { Refusal } from "./refusal.js";
import { type Inquiry, type Subject, subjectsOf } from "./subjects.js";

export interface LimitedCall extends Inquiry {
  /** The permissions that the call needs and that the client has for only some objects. */
  limited: string[];
}

/** The same for what is hidden as for what is not there, so that neither gives the other away. */
function notFound(kind: string, given: string): VirtError {
  const error = `NO_${kind.toUpperCase()}`;
  return virtError(
    isErrorKind(error) ? error : "ACCESS_DENIED",
    `no ${kind.replace("_", " ")} with matching ${given}`,
  );
}

function requireSubject({ session, limited }: LimitedCall, { kind, target, given, planned }: Subject): void {
  const { caller, rights } = session;
  if (!target) throw notFound(kind, given);
  const lacking = limited.find((permission) => !rights.on(permission, target));
  if (!lacking) return;
  const refusal = Refusal.lacking(caller, lacking, ` on '${target.name}'`);
  throw planned || rights.on(`${kind}:getattr`, target)
    ? refusal
    : new Refusal(notFound(kind, given), refusal.reason);
}

/** Names and labels decide who may do what, so a limited role must not move a domain across its limits. */
function requireSamePlace(limits: LimitedCall, [subject]: Subject[]): void {
  const { session, call, request } = limits;
  if (call === DomainDefinitions.domainSetMetadata && fieldOf(request, "uri") === LABELS_URI)
    throw Refusal.lacking(session.caller, call.permission, " on all domains, which changing labels needs");
  if (call === DomainDefinitions.domainRename && subject) {
    const target = { name: String(fieldOf(request, "name") ?? ""), labels: subject.target?.labels };
    requireSubject(limits, { ...subject, target, planned: true });
  }
}

/** A lookup says which object it was about only in its answer. */
async function lookUp(
  { session, call, request }: LimitedCall,
  field: string,
  perform: () => Promise<Outcome>,
): Promise<Outcome> {
  const kind = kindOf(call.permission);
  const words = Object.entries(request).filter(([, value]) => typeof value !== "object");
  const missing = notFound(kind, words.map(([key, value]) => `${key} '${value}'`).join(" and ") || "volume");
  const outcome = await perform().catch((error: unknown) => {
    throw error instanceof VirtError && error.code === missing.code ? missing : error;
  });
  if (session.may(call.permission, Object(fieldOf(outcome.reply, field)))) return outcome;
  throw new Refusal(missing, Refusal.lacking(session.caller, call.permission, " on what was found").reason);
}

/** Performs a call if the client's limited roles cover every object that it is about. */
export async function withinScope(limits: LimitedCall, perform: () => Promise<Outcome>): Promise<Outcome> {
  const { session, call, limited } = limits;
  const [answer, ...more] = messageType(call.reply.name).fieldsArray;
  const isLookup = call.permission.endsWith(":getattr") && answer?.type.endsWith("Ref") && more.length === 0;
  const ofHost = limited.find((permission) => kindOf(permission) === "connect");
  const subjects = ofHost ? undefined : await subjectsOf(limits);
  if (!subjects || (subjects.length === 0 && !isLookup))
    throw Refusal.lacking(
      session.caller,
      ofHost ?? limited.join(),
      ` without limits, which vir${call.name} needs`,
    );
  for (const subject of subjects) requireSubject(limits, subject);
  requireSamePlace(limits, subjects);
  return isLookup && answer ? lookUp(limits, answer.name, perform) : perform();
}
