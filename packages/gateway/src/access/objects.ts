import { type EventKind, NetworkEventKinds, PoolEventKinds } from "@virtbus/protocol";
import type { DomainView } from "../domain-view.js";
import { domainTarget } from "./labels.js";
import type { Target } from "./roles.js";

/** "storage_pool" for "storage_pool:read". */
export const kindOf = (permission: string): string => permission.slice(0, permission.indexOf(":"));

/** What lies along a path of fields, in a message whose type is known only from its declaration. */
export function fieldOf(message: unknown, ...path: string[]): unknown {
  return path.reduce(
    (at, field) => (typeof at === "object" && at ? Reflect.get(at, field) : undefined),
    message,
  );
}

/** The kinds that do not go by a name of their own. */
const NAME_PATHS: Record<string, string[]> = {
  storage_vol: ["pool"],
  network_port: ["net", "name"],
  secret: ["uuid"],
};

/** What roles see in an object that a driver described. Undefined, which no limited role covers, if it is unclear. */
export function targetOf(
  permission: string,
  object: object,
  replica: DomainView | undefined,
): Target | undefined {
  const kind = kindOf(permission);
  const subject = kind === "domain" ? (fieldOf(object, "dom") ?? fieldOf(object, "owner") ?? object) : object;
  const name = fieldOf(subject, ...(NAME_PATHS[kind] ?? ["name"]));
  if (typeof name !== "string" || kind === "connect") return undefined;
  const record = kind === "domain" ? replica?.lastKnown(String(fieldOf(subject, "uuid"))) : undefined;
  // Not the record's name, because an event may be about the one that a domain had before.
  return record ? domainTarget(record, name) : { name };
}

/** "node_device" for "NodeDeviceRef". */
export function kindOfRef(type: string): string {
  return type
    .replace(/Ref$/, "")
    .replace(/(?<=.)[A-Z]/g, "_$&")
    .toLowerCase();
}

const SHARED_REF_EVENTS = new Map<EventKind<object>, string>([
  ...Object.values(NetworkEventKinds).map((kind) => [kind, "network"] as const),
  ...Object.values(PoolEventKinds).map((kind) => [kind, "storage_pool"] as const),
]);

/** The kind of object that an event is about. `refType` names the message that refers to it. */
export function eventObjectKind(event: EventKind<object>, refType: string): string {
  return SHARED_REF_EVENTS.get(event) ?? kindOfRef(refType);
}
