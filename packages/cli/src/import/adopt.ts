import { childAt, formatXml, tag, type XmlElement } from "@virtbus/conf";
import { messageOf, type ObjectRef } from "@virtbus/protocol";
import type { Kind, Present } from "./kinds.js";
import type { Ledger } from "./ledger.js";
import type { Entry } from "./report.js";

export interface Rules {
  ledger: Ledger;
  replace: boolean;
}

/** What libvirt has, and what goes with it. */
export interface Offer {
  tree: XmlElement;
  autostart: boolean;
  /** Runs before the define, and says whether it changed anything. */
  before?(present: Present | undefined): Promise<boolean>;
  /** Runs after it, and adds to `parts`. What is among them must not come back if it has been deleted since. */
  after?(ref: ObjectRef, parts: Set<string>): Promise<void>;
}

export const REPLACE_HINT = "Use --replace to overwrite it";

export function withUuid(tree: XmlElement, uuid: string): XmlElement {
  const old = childAt(tree, "uuid");
  return { ...tree, children: [tag("uuid", {}, uuid), ...tree.children.filter((child) => child !== old)] };
}

export async function findPresent(kind: Kind, { name, uuid }: ObjectRef): Promise<ObjectRef | undefined> {
  const all = await kind.list();
  return all.find((ref) => ref.uuid === uuid) ?? all.find((ref) => ref.name === name);
}

/** A name belongs to one UUID, so the old object has to go first. One that is in use stays, and keeps its UUID. */
async function defineOver(
  kind: Kind,
  tree: XmlElement,
  old: ObjectRef,
  present: Present,
): Promise<ObjectRef> {
  // If libvirt's definition is refused, that happens here, while nothing is lost.
  const redefined = await kind.define(formatXml(withUuid(tree, old.uuid)));
  if (present.active || !childAt(tree, "uuid") || kind.parse(formatXml(tree)).uuid === old.uuid)
    return redefined;
  const removed = await kind.undefine?.(old).then(
    () => true,
    () => false,
  );
  return removed ? kind.define(formatXml(tree)) : redefined;
}

/** Brings one named object over, and says so in `entry`. Returns it as virtbus has it, unless it was left out. */
export async function adopt(
  kind: Kind,
  offer: Offer,
  entry: Entry,
  { ledger, replace }: Rules,
): Promise<Present | undefined> {
  const { tree, autostart } = offer;
  const offered = kind.parse(formatXml(tree));
  const old = await findPresent(kind, offered);
  const present = old && (await kind.read(old));
  const sourceAs = ({ uuid }: ObjectRef): string => formatXml(withUuid(tree, uuid));
  const refuse = (why: string): undefined => {
    Object.assign(entry, { outcome: "differs", errors: [why] });
  };

  if (old && old.name !== offered.name)
    return refuse(`virtbus has its UUID under the name '${old.name}'. Rename or undefine that one`);
  if (old && !kind.undefine && childAt(tree, "uuid") && old.uuid !== offered.uuid)
    return refuse(`virtbus has another of this name, with the UUID ${old.uuid}. Rename or undefine that one`);
  const finished = old !== undefined && ledger.has(old.uuid);
  const stock = present !== undefined && !finished && (kind.isStock?.(present.xml) ?? false);
  const same =
    old !== undefined &&
    present !== undefined &&
    !stock &&
    (ledger.matches(old.uuid, sourceAs(old), present.xml) || kind.parse(sourceAs(old)).xml === present.xml);
  if (present && !stock && !replace) {
    if (!same) return refuse(`virtbus has another definition of it. ${REPLACE_HINT}`);
    if (present.autostart !== autostart && (finished || present.autostart))
      return refuse(`its autostart is ${present.autostart ? "on" : "off"} in virtbus. ${REPLACE_HINT}`);
  }

  const parts = old ? ledger.partsOf(old.uuid) : new Set<string>();
  const partsBefore = parts.size;
  const copied = await offer.before?.(present);
  const ref =
    old && present
      ? same
        ? old
        : await defineOver(kind, tree, old, present)
      : await kind.define(formatXml(tree));
  await offer.after?.(ref, parts);
  const remarked = (await kind.read(ref)).autostart !== autostart && kind.setAutostart !== undefined;
  if (remarked) await kind.setAutostart?.(ref, autostart);
  const result = await kind.read(ref);
  const changed = !same || remarked || copied || parts.size > partsBefore;
  if (changed || !finished) await ledger.note(ref.uuid, sourceAs(ref), result.xml, parts);

  entry.uuid = ref.uuid;
  entry.outcome = !changed ? "unchanged" : present && !stock && replace ? "replaced" : "imported";
  if (result.active && !same) entry.warnings.push("it is active, and changes when it is next started");
  try {
    await kind.check(result.xml);
  } catch (error) {
    entry.blockers.push(messageOf(error));
  }
  return result;
}
