import { virtError } from "@virtbus/protocol";
import { Reader, Writer } from "./cursor.js";
import { formatXml } from "./format.js";
import { requireOpenable } from "./limits.js";
import { parseXml } from "./parse.js";
import type { ElementField, Field } from "./schema.js";
import { childrenOf, tag, type XmlElement } from "./tree.js";

/** Renames what the root or one of its children puts in a namespace. Other programs' <metadata> stays as it is. */
function usePrefix(root: XmlElement, prefix: string, uri: string): void {
  const rename = (element: XmlElement, others: Set<string>): void => {
    const colon = element.name.indexOf(":");
    if (colon > 0 && others.has(element.name.slice(0, colon)))
      element.name = prefix + element.name.slice(colon);
    if (element.name !== "metadata") for (const child of childrenOf(element)) rename(child, others);
  };
  for (const holder of [root, ...childrenOf(root).filter(({ name }) => name.includes(":"))]) {
    const others = new Set<string>();
    for (const [name, value] of holder.attributes) {
      if (value === uri && name.startsWith("xmlns:")) others.add(name.slice("xmlns:".length));
    }
    others.delete(prefix);
    if (others.size === 0) continue;
    rename(holder, others);
    holder.attributes.set(`xmlns:${prefix}`, uri);
  }
}

/** A kind of document, such as a domain's definition. */
export class DocumentFormat<T> {
  constructor(
    private readonly root: ElementField<T>,
    /** Names the document in syntax errors. */
    private readonly label: string,
    /** The namespaces of declared elements, by the prefix that they are declared with. A document may use any other. */
    private readonly namespaces: Record<string, string> = {},
  ) {}

  parse(xml: string): T {
    return this.fromTree(parseXml(xml, this.label));
  }

  /** The result takes over parts of the tree. */
  fromTree(tree: XmlElement): T {
    return this.#read(tree, false);
  }

  /** For what we stored. An earlier release kept unchecked what it did not model, and that is kept so again. */
  parseStored(xml: string): T {
    try {
      return this.parse(xml);
    } catch {
      return this.#read(parseXml(xml, this.label), true);
    }
  }

  format(value: T): string {
    const xml = formatXml(this.tree(value));
    requireOpenable(xml);
    return xml;
  }

  tree(value: T): XmlElement {
    return this.#write(value).element;
  }

  /** Refuses a value that holds anything beyond the declaration, naming where. */
  requireModelled(value: T, kind: "CONFIG_UNSUPPORTED" | "XML_INVALID_SCHEMA" = "CONFIG_UNSUPPORTED"): void {
    const paths = this.#write(value).unmodelledPaths;
    if (paths.length === 0) return;
    const more = paths.length > 10 ? ` and ${paths.length - 10} more` : "";
    throw virtError(kind, `virtbus does not support ${paths.slice(0, 10).join(", ")}${more}`);
  }

  #read(tree: XmlElement, lenient: boolean): T {
    if (tree.name !== this.root.name) {
      throw virtError("XML_ERROR", `expecting root element of '${this.root.name}', not '${tree.name}'`);
    }
    for (const [prefix, uri] of Object.entries(this.namespaces)) usePrefix(tree, prefix, uri);
    return this.root.readSelf(new Reader(tree, `/${tree.name}`, tree, lenient));
  }

  #write(value: T): Writer {
    const writer = new Writer(this.root.name);
    this.root.writeSelf(writer, value);
    return writer;
  }
}

/** What an element reads as when it has only these attributes: a way to make one with all its defaults. */
export function blank<T>(
  field: ElementField<T>,
  attributes: Record<string, string | number | undefined> = {},
): T {
  return field.readSelf(new Reader(tag(field.name, attributes), field.name));
}

/** A child whose absence means the same as an empty one. */
export function implied<T>(field: ElementField<T>): Field<T> {
  return { read: field.read, write: field.write, absent: () => blank(field) };
}
