import {
  type AnyCall,
  type AuditRecord,
  type Caller,
  messageOf,
  type TypedParam,
  textParam,
} from "@virtbus/protocol";
import { isReadPermission } from "./access/roles.js";

/** The fields by which a request or reply names its object. */
const OBJECT_FIELDS = ["dom", "vol", "pool", "net", "port", "filter", "binding", "iface", "secret", "moment"];
/** Only these are copied from a request. XML and raw commands may hold passwords. */
const DETAIL_FIELDS = ["name", "path", "disk", "user", "autostart", "flags"];

export type AuditEntry = Omit<AuditRecord, "time">;

export type Result = { reply: object } | { error: unknown };

type Subject = { name?: string; uuid?: string };

/** Some calls need a strong permission and still change nothing. Reading a secret's value is audited even so. */
export function isAudited({ name, permission }: AnyCall): boolean {
  if (permission === "secret:read_secure") return true;
  return permission !== "none" && !isReadPermission(permission) && !/Get|Event|ToNative/.test(name);
}

export function auditEntry(caller: Caller, call: AnyCall, request: object, outcome: Result): AuditEntry {
  const messages = "reply" in outcome ? [outcome.reply, request] : [request];
  const object: (Subject & { dom?: Subject }) | undefined = messages
    .flatMap((message) => OBJECT_FIELDS.map((field) => Reflect.get(message, field)))
    .find(Boolean);
  // What is done to a snapshot or checkpoint is done to its domain.
  const subject = object?.dom ?? object;
  const { params }: { params?: TypedParam[] } = request;
  const fields: object = { path: params && textParam(params, "file"), ...request };
  const details = Object.entries(object?.dom ? { ...fields, name: object.name } : fields).filter(
    ([field, value]) => DETAIL_FIELDS.includes(field) && value !== undefined && value !== 0,
  );
  return {
    caller,
    action: call.name,
    kind: call.permission.split(":")[0],
    name: subject?.name,
    uuid: subject?.uuid,
    detail:
      details
        .map(([field, value]) => `${field}=${typeof value === "bigint" ? value : JSON.stringify(value)}`)
        .join(" ") || undefined,
    error: "error" in outcome ? messageOf(outcome.error) : undefined,
  };
}
