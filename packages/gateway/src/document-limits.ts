/** Holds the XML in clients' calls to its limits, before any service spends time on it. */
import { ALWAYS_WITHIN_LIMITS, limitsBeside, XML_LIMITS, XmlMeter, type XmlSize } from "@virtbus/conf";
import {
  type AnyCall,
  type DomainRef,
  Filters,
  MetadataType,
  Networks,
  StoragePools,
  type TypedParam,
} from "@virtbus/protocol";
import { kindOf } from "./access/objects.js";
import type { GatewayContext } from "./router.js";
import type { Session } from "./session.js";

type Ask = GatewayContext["forward"];

/** The fields in which requests carry XML. */
interface Carrier {
  dom?: DomainRef;
  xml?: string;
  checkpointXml?: string;
  /** Documents for a baseline, and a count for statistics. */
  cpus?: string[] | number;
  params?: TypedParam[];
  /** XML if `type` says so, and otherwise a title or description. */
  metadata?: string;
  type?: unknown;
}

function documentsIn({ xml, checkpointXml, cpus = [], params = [], metadata, type }: Carrier): string[] {
  const inParams = params.map(({ field, value }) => (field.endsWith("xml") ? value.text : undefined));
  const element = type === MetadataType.ELEMENT ? metadata : undefined;
  const ofCpus = Array.isArray(cpus) ? cpus : [];
  return [xml, checkpointXml, element, ...ofCpus, ...inParams].filter((document) => document !== undefined);
}

function measure(request: Carrier, limits: XmlSize): XmlMeter {
  const meter = new XmlMeter(limits);
  if (request.type !== MetadataType.ELEMENT) meter.addText(request.metadata ?? "");
  for (const document of documentsIn(request)) meter.addDocument(document);
  return meter;
}

type Lookup = (uuid: string, session: Session, ask: Ask) => Promise<string>;

/** The stored document of each kind of object that can be defined again. */
const STORED: Record<string, Lookup> = {
  async domain(uuid, { opened: { replica } }) {
    await replica.current();
    const { xml, inactiveXml = "" } = replica.get({ uuid });
    return xml.length > inactiveXml.length ? xml : inactiveXml;
  },
  network: async (uuid, _, ask) =>
    (await ask(Networks.networkGetXMLDesc, { net: { uuid, name: "" }, flags: 0 })).xml,
  nwfilter: async (uuid, _, ask) =>
    (await ask(Filters.nwFilterGetXMLDesc, { filter: { uuid, name: "" }, flags: 0 })).xml,
  storage_pool: async (uuid, _, ask) =>
    (await ask(StoragePools.storagePoolGetXMLDesc, { pool: { uuid, name: "" }, flags: 0 })).xml,
};

/** A snapshot holds a domain's live and stored definitions, and so may a migration. */
const REPEATS_THE_DOMAIN = ["domain:snapshot", "domain:migrate"];

/** The stored documents that a request would replace or repeat. */
async function storedBeside(call: AnyCall, request: Carrier, session: Session, ask: Ask): Promise<string[]> {
  const uuid = request.dom?.uuid ?? documentsIn(request)[0]?.match(/<uuid>([\da-f-]{36})</)?.[1];
  const lookUp = STORED[kindOf(call.permission)];
  // Whatever keeps the object from being found, its document gets the usual limits.
  const xml = uuid && (await lookUp?.(uuid, session, ask).catch(() => undefined));
  if (!xml) return [];
  return REPEATS_THE_DOMAIN.includes(call.permission) ? [xml, xml] : [xml];
}

/** The later steps of a migration carry what its source has stored, and the destination has nothing to compare. */
function isArrivingGuest(call: AnyCall, { dom }: Carrier): boolean {
  return call.permission === "domain:migrate" && dom === undefined;
}

/**
 * Refuses a request whose documents are together past the limits. One that replaces a stored document may be as
 * large as that. It returns a promise only if it has to look that up.
 */
export function requireModestDocuments(
  call: AnyCall,
  request: Carrier,
  session: Session,
  ask: Ask,
): Promise<void> | undefined {
  const length = documentsIn(request).reduce((sum, xml) => sum + xml.length, request.metadata?.length ?? 0);
  if (length <= ALWAYS_WITHIN_LIMITS || isArrivingGuest(call, request)) return undefined;
  if (!measure(request, XML_LIMITS).isOver) return undefined;
  return storedBeside(call, request, session, ask).then((stored) =>
    measure(request, limitsBeside(stored)).requireWithinLimits(),
  );
}
