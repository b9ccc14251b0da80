import { MetadataType, virtError } from "@virtbus/protocol";
import { formatXml } from "../xml/format.js";
import { parseXml, requireXmlText } from "../xml/parse.js";
import { isBlank, isElement, tag, type XmlElement } from "../xml/tree.js";
import type { DomainDefinition } from "./domain.js";

export interface MetadataChange {
  type: number;
  /** Undefined removes it. */
  metadata?: string;
  prefix?: string;
  uri?: string;
}

const declarationFor = (name: string): string =>
  name.includes(":") ? `xmlns:${name.split(":")[0]}` : "xmlns";

/** `inherited` is the attributes of the element around `<metadata>`, which may declare the namespace too. */
export function filedUnder(
  uri: string,
  metadata: XmlElement,
  inherited: Map<string, string> | undefined,
): XmlElement | undefined {
  return metadata.children.filter(isElement).find((child) => {
    const key = declarationFor(child.name);
    return (child.attributes.get(key) ?? metadata.attributes.get(key) ?? inherited?.get(key)) === uri;
  });
}

function findElement({ metadata, unmodelled }: DomainDefinition, uri: string): XmlElement | undefined {
  return metadata && filedUnder(uri, metadata, unmodelled?.attributes);
}

function renamed(element: XmlElement, rename: (name: string) => string): XmlElement {
  const children = element.children.map((child) => (isElement(child) ? renamed(child, rename) : child));
  return { name: rename(element.name), attributes: new Map(element.attributes), children };
}

function usesInAttribute(element: XmlElement, prefix: string): boolean {
  const own = [...element.attributes.keys()].some((name) => name.startsWith(prefix));
  return own || element.children.some((child) => isElement(child) && usesInAttribute(child, prefix));
}

/** The element as its owner gave it: out of the namespace that it is filed under. */
function unfiled(stored: XmlElement, uri: string): string {
  const prefix = stored.name.slice(0, stored.name.indexOf(":") + 1);
  const plain = renamed(stored, (name) => (name.startsWith(prefix) ? name.slice(prefix.length) : name));
  if (prefix && usesInAttribute(plain, prefix)) plain.attributes.set(declarationFor(stored.name), uri);
  else plain.attributes.delete(declarationFor(stored.name));
  return formatXml({ ...plain, foreign: true }).trimEnd();
}

function filed(xml: string, prefix: string | undefined, uri: string): XmlElement {
  if (!prefix || !/^[\p{L}_][\p{L}\d._-]*$/u.test(prefix)) {
    throw virtError("INVALID_ARG", `failed to validate prefix for a new XML namespace: '${prefix ?? ""}'`);
  }
  const given = parseXml(xml, "metadata_xml");
  const element = renamed(given, (name) => (name.includes(":") ? name : `${prefix}:${name}`));
  // The root goes under the new prefix whatever it had, or it could not be found again.
  element.name = `${prefix}:${given.name.slice(given.name.indexOf(":") + 1)}`;
  element.attributes.delete(`xmlns:${prefix}`);
  element.attributes = new Map([[`xmlns:${prefix}`, uri], ...element.attributes]);
  return element;
}

function requireUri(type: number, uri: string | undefined): string {
  if (type !== MetadataType.ELEMENT) throw virtError("INVALID_ARG", `unknown metadata type '${type}'`);
  if (!uri) throw virtError("INVALID_ARG", "a metadata element needs a namespace URI");
  requireXmlText(uri, "namespace URI");
  return uri;
}

export function getMetadata(definition: DomainDefinition, type: number, uri: string | undefined): string {
  let found: string | undefined;
  if (type === MetadataType.TITLE) found = definition.title;
  else if (type === MetadataType.DESCRIPTION) found = definition.description;
  else {
    const namespace = requireUri(type, uri);
    const element = findElement(definition, namespace);
    found = element && unfiled(element, namespace);
  }
  if (found === undefined) throw virtError("NO_DOMAIN_METADATA", "Requested metadata element is not present");
  return found;
}

export type Annotations = Partial<Pick<DomainDefinition, "title" | "description" | "metadata">>;

/** The part of the definition that the change replaces. The definition itself is left alone. */
export function changedMetadata(definition: DomainDefinition, change: MetadataChange): Annotations {
  const text = isBlank(change.metadata ?? "") ? undefined : change.metadata;
  requireXmlText(text ?? "", "metadata");
  if (change.type === MetadataType.DESCRIPTION) return { description: text };
  if (change.type === MetadataType.TITLE) {
    if (text?.includes("\n")) throw virtError("INVALID_ARG", "metadata title can't contain newlines");
    return { title: text };
  }
  const uri = requireUri(change.type, change.uri);
  const old = findElement(definition, uri);
  const container = definition.metadata ?? tag("metadata");
  const children = container.children.filter((child) => child !== old);
  if (text) children.push(filed(text, change.prefix, uri));
  return { metadata: children.some(isElement) ? { ...container, children } : undefined };
}
