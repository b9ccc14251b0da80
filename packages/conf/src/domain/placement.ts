import { virtError } from "@virtbus/protocol";
import { isElement, tag, type XmlElement } from "../xml/tree.js";
import type { DomainDefinition } from "./domain.js";
import { filedUnder } from "./metadata.js";

/** Where a domain's wishes for its host are filed in its `<metadata>`. */
export const PLACEMENT_URI = "urn:virtbus:placement";

export interface Placement {
  /** It is started on another host when its own is lost. */
  highlyAvailable: boolean;
  /** Labels that its host must have. */
  requires: { name: string; value: string }[];
  /** It shares no host with another guest of one of these groups. */
  apart: string[];
}

/** It refuses what it does not know, since a wish that is misspelt would be ignored. */
export function placementOf({
  metadata,
  unmodelled,
}: Pick<DomainDefinition, "metadata" | "unmodelled">): Placement {
  const filed = metadata && filedUnder(PLACEMENT_URI, metadata, unmodelled?.attributes);
  const refuse = (what: string): never => {
    throw virtError("XML_ERROR", `the placement in <metadata> ${what}`);
  };
  const ha = filed?.attributes.get("ha") ?? "no";
  if (ha !== "yes" && ha !== "no") refuse(`has ha='${ha}', which must be 'yes' or 'no'`);
  const odd = [...(filed?.attributes.keys() ?? [])].find(
    (name) => name !== "ha" && !name.startsWith("xmlns"),
  );
  if (odd) refuse(`has the unknown attribute '${odd}'`);
  const placement: Placement = { highlyAvailable: ha === "yes", requires: [], apart: [] };
  for (const { name, attributes } of filed?.children.filter(isElement) ?? []) {
    const kind = name.slice(name.indexOf(":") + 1);
    const needed = (key: string): string => attributes.get(key) || refuse(`has a <${kind}> without '${key}'`);
    if (kind === "require")
      placement.requires.push({ name: needed("label"), value: attributes.get("value") ?? "" });
    else if (kind === "apart") placement.apart.push(needed("group"));
    else refuse(`has the unknown element <${kind}>`);
  }
  return placement;
}

/** As `virsh metadata` takes it. */
export function placementElement({ highlyAvailable, requires, apart }: Placement): XmlElement {
  return tag("placement", highlyAvailable ? { ha: "yes" } : {}, [
    ...requires.map(({ name, value }) => tag("require", { label: name, value })),
    ...apart.map((group) => tag("apart", { group })),
  ]);
}
