import { parseXml } from "../xml/parse.js";
import { isElement, tag, type XmlElement } from "../xml/tree.js";
import { filedUnder } from "./metadata.js";

/** Where a domain's labels are filed in its `<metadata>`. */
export const LABELS_URI = "urn:virtbus:labels";

const elementsOf = (parent: XmlElement | undefined): XmlElement[] => parent?.children.filter(isElement) ?? [];

/** The labels in a domain's XML. It finds the same element as `getMetadata`. */
export function domainLabels(xml: string): Map<string, string> {
  const domain = parseXml(xml, "domain_definition");
  const metadata = elementsOf(domain).find(({ name }) => name === "metadata");
  const filed = metadata && filedUnder(LABELS_URI, metadata, domain.attributes);
  return new Map(
    elementsOf(filed).flatMap(({ name, attributes }): [string, string][] => {
      const key = attributes.get("name");
      return /(^|:)label$/.test(name) && key ? [[key, attributes.get("value") ?? ""]] : [];
    }),
  );
}

export function labelsElement(labels: Iterable<[string, string]>): XmlElement {
  const each = [...labels].map(([name, value]) => tag("virtbus:label", { name, value }));
  return tag("virtbus:labels", { "xmlns:virtbus": LABELS_URI }, each);
}
