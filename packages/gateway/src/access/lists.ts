import { type AnyCall, type Call, Locks, messageType, services } from "@virtbus/protocol";
import type { GatewayContext } from "../router.js";
import type { Session } from "../session.js";
import { fieldOf } from "./objects.js";
import { Refusal } from "./refusal.js";

type Ask = GatewayContext["forward"];

/** The most names that libvirt's old lists hold. */
export const ALL_NAMES = 16_384;

const calls: AnyCall[] = Object.values(services).flatMap((service) => Object.values(service));

/** The kind of object that a call lists: "network" for "connect:search_networks". */
function listedKind(call: AnyCall): string | undefined {
  if (call === Locks.locksList) return "domain";
  const kind = /:search_(\w+)s$/.exec(call.permission)?.[1];
  return kind === "port" ? "network_port" : kind;
}

async function visibleNames(
  session: Session,
  permission: string,
  call: AnyCall,
  request: object,
  ask: Ask,
): Promise<string[]> {
  const names = fieldOf(await ask(call, { ...request, limit: ALL_NAMES }), "names");
  return [names]
    .flat()
    .map(String)
    .filter((name) => session.may(permission, { name }));
}

async function filtered(
  session: Session,
  kind: string,
  call: AnyCall,
  request: object,
  ask: Ask,
): Promise<object> {
  const seeing = `${kind}:getattr`;
  if (call.reply.name === "NamesReply") {
    const names = await visibleNames(session, seeing, call, request, ask);
    return { names: names.slice(0, Number(fieldOf(request, "limit"))) };
  }
  const twin = calls.find(({ name }) => name === call.name.replace("NumOf", "List"));
  if (call.reply.name === "CountReply" && twin?.reply.name === "NamesReply")
    return { count: (await visibleNames(session, seeing, twin, request, ask)).length };

  const [list, ...others] = messageType(call.reply.name).fieldsArray.filter(({ repeated }) => repeated);
  if (!list || others.length > 0)
    throw Refusal.lacking(session.caller, seeing, ` on all that vir${call.name} lists`);
  const reply = await ask(call, { ...request, needResults: true });
  // Labels are read from the replica, which may now know that it is behind.
  if (kind === "domain") await session.opened.replica.current();
  // Statistics and records say more of an object than that it is there.
  const permission = list.type.endsWith("Ref") ? seeing : `${kind}:read`;
  const items = [fieldOf(reply, list.name)].flat().filter((item) => session.may(permission, Object(item)));
  const wanted = fieldOf(request, "needResults") === false ? [] : items;
  return { ...reply, [list.name]: wanted, ...("count" in reply && { count: items.length }) };
}

/** Asks a service, and leaves out of a list, or its count, what the client may not see. */
export function visiblePart<Request extends object, Reply extends object>(
  session: Session,
  call: Call<Request, Reply>,
  request: Request,
  ask: Ask,
): Promise<Reply> {
  const kind = listedKind(call);
  if (!kind || (session.may(`${kind}:getattr`) && session.may(`${kind}:read`))) return ask(call, request);
  // It has the fields that the call's own reply type declares.
  return filtered(session, kind, call, request, ask) as Promise<Reply>;
}
