import { domainLabels, isElement, parseXml, textOf } from "@virtbus/conf";
import {
  type AnyCall,
  FilesystemPools,
  Filters,
  isVirtError,
  Logs,
  messageType,
  Networks,
  StoragePools,
} from "@virtbus/protocol";
import type { DomainView } from "../domain-view.js";
import type { GatewayContext } from "../router.js";
import type { Session } from "../session.js";
import { domainTarget } from "./labels.js";
import { fieldOf, kindOf, kindOfRef } from "./objects.js";
import type { Target } from "./roles.js";

export interface Inquiry {
  session: Session;
  call: AnyCall;
  request: object;
  /** Those of every hypervisor. */
  replicas: DomainView[];
  /** Asks a service, with no check and no filter. */
  ask: GatewayContext["forward"];
}

/** An object that a request is about. */
export interface Subject {
  kind: string;
  /** Undefined if there is no such object. */
  target: Target | undefined;
  /** The client's own words for it. */
  given: string;
  /** It is what the request would make, so there is nothing to hide. */
  planned?: boolean;
}

const named = (kind: string, name: unknown): Subject => ({
  kind,
  target: { name: String(name) },
  given: `name '${name}'`,
});

/** Drivers find these by UUID, so the name that a client sends with it counts for nothing. */
async function identified(kind: string, ref: unknown, { session, ask }: Inquiry): Promise<Subject> {
  const uuid = String(fieldOf(ref, "uuid"));
  const find = async (): Promise<Target> => {
    if (kind === "network") return (await ask(Networks.networkLookupByUUID, { uuid })).net;
    if (kind === "nwfilter") return (await ask(Filters.nwFilterLookupByUUID, { uuid })).filter;
    if (kind === "storage_pool") return (await ask(StoragePools.storagePoolLookupByUUID, { uuid })).pool;
    await session.opened.replica.current();
    return domainTarget(session.opened.replica.get({ uuid }));
  };
  const target = await find().catch((error: unknown) => {
    const kinds = ["NO_DOMAIN", "NO_NETWORK", "NO_NWFILTER", "NO_STORAGE_POOL"] as const;
    if (kinds.some((missing) => isVirtError(error, missing))) return undefined;
    throw error;
  });
  return { kind, target, given: `uuid '${uuid}'` };
}

/** An ObjectRef's kind shows only in the name of its field. */
const OBJECT_FIELDS: Record<string, string> = { net: "network", pool: "storage_pool", filter: "nwfilter" };

/** Undefined for a reference of which it is not known how its driver reads it. */
function referred(
  type: string,
  field: string,
  ref: unknown,
  inquiry: Inquiry,
): Promise<Subject> | Subject | undefined {
  switch (type) {
    case "DomainRef":
      return identified("domain", ref, inquiry);
    case "MomentRef":
      return identified("domain", fieldOf(ref, "dom"), inquiry);
    case "PortRef":
      return identified("network", fieldOf(ref, "net"), inquiry);
    case "ObjectRef":
      return OBJECT_FIELDS[field] ? identified(OBJECT_FIELDS[field], ref, inquiry) : undefined;
    case "VolumeRef":
    case "FsItemRequest":
      return named("storage_pool", fieldOf(ref, "pool"));
    case "SecretRef":
      return named("secret", fieldOf(ref, "uuid"));
    case "BindingRef":
      return named("nwfilter_binding", fieldOf(ref, "name"));
    case "InterfaceRef":
      return named("interface", fieldOf(ref, "name"));
    default:
      return fieldNames(type) === "name" ? named(kindOfRef(type), fieldOf(ref, "name")) : undefined;
  }
}

const fieldNames = (type: string): string => Object.keys(messageType(type).fields).join();

/** A name alone may mean a guest of any hypervisor. */
async function domainsNamed(name: string, replicas: DomainView[]): Promise<Subject[]> {
  const found = await Promise.all(
    replicas.map(async (replica) => {
      // A hypervisor that is away is judged by what it last said.
      await replica.current()?.catch(() => {});
      return replica.all().filter(({ dom }) => dom.name === name);
    }),
  );
  return found.flat().map((record) => ({ ...named("domain", name), target: domainTarget(record) }));
}

/** What a document would define, and what it would replace. No driver lets a known UUID come with a new name. */
async function defined(kind: string, xml: string, { session }: Inquiry): Promise<Subject[]> {
  const root = parseXml(xml, `${kind}_definition`);
  const elements = root.children.filter(isElement).filter(({ name }) => name === "name");
  const names = kind === "nwfilter" ? [root.attributes.get("name") ?? ""] : elements.map(textOf);
  const planned = names.map((name) => ({ ...named(kind, name), planned: true }));
  if (kind !== "domain") return planned;
  const labels = domainLabels(xml);
  const replaced = await Promise.all(names.map((name) => domainsNamed(name, [session.opened.replica])));
  return [
    ...planned.map((subject, at) => ({ ...subject, target: { name: names[at] ?? "", labels } })),
    ...replaced.flat().map((subject) => ({ ...subject, planned: true })),
  ];
}

const FS_POOL_CALLS: AnyCall[] = Object.values(FilesystemPools);
const DEFINED_BY_NAME = ["domain", "network", "storage_pool", "nwfilter"];

/** For the requests that hold no reference. */
async function spelledOut(inquiry: Inquiry): Promise<Subject[]> {
  const { call, request, replicas } = inquiry;
  const kind = kindOf(call.permission);
  const [name, xml] = [fieldOf(request, "name"), fieldOf(request, "xml")];
  if (FS_POOL_CALLS.includes(call)) return [named("storage_pool", fieldOf(request, "pool") ?? name)];
  if (kind === "node_device" && name !== undefined) return [named(kind, name)];
  if (call === Logs.logRead) {
    const domains = await domainsNamed(String(name), replicas);
    return domains.length > 0 ? domains : [named("domain", name)];
  }
  const defines = DEFINED_BY_NAME.includes(kind) && fieldNames(call.request.name) === "xml,flags";
  return defines ? defined(kind, String(xml), inquiry) : [];
}

/** The objects that a request is about, as their drivers will find them. Undefined if that cannot be told. */
export async function subjectsOf(inquiry: Inquiry): Promise<Subject[] | undefined> {
  const { call, request } = inquiry;
  const subjects: Subject[] = [];
  for (const { name, type } of messageType(call.request.name).fieldsArray) {
    if (!type.endsWith("Ref") && type !== "FsItemRequest") continue;
    for (const ref of [fieldOf(request, name) ?? []].flat()) {
      const subject = await referred(type, name, ref, inquiry);
      if (!subject) return undefined;
      subjects.push(subject);
    }
  }
  return subjects.length > 0 ? subjects : spelledOut(inquiry);
}
