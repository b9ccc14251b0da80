import { virtError } from "@virtbus/protocol";
import { MAX_XML_DEPTH } from "./limits.js";
import { requireXmlText } from "./parse.js";
import { isBlank, isElement, textOf, type XmlElement, type XmlNode } from "./tree.js";

/** An element without its name: its text, or its attributes and children. docs/http-api.md has the rules. */
export type JsonContent = string | { [key: string]: JsonContent | JsonContent[] };

const NAME = /^[^\s<>&"'=/!?@#]+$/;

/** With text that follows text as one. */
function joined(children: XmlNode[]): XmlNode[] {
  const nodes: XmlNode[] = [];
  for (const child of children) {
    if (typeof child === "string" && typeof nodes.at(-1) === "string") nodes.push(`${nodes.pop()}${child}`);
    else if (child !== "") nodes.push(child);
  }
  return nodes;
}

/** The nodes by name, unless that would lose one of them or their order. */
function grouped(nodes: XmlNode[]): Map<string, XmlElement[]> | undefined {
  const groups = new Map<string, XmlElement[]>();
  let last: string | undefined;
  for (const node of nodes) {
    if (!isElement(node)) return undefined;
    const group = groups.get(node.name);
    if (group && node.name !== last) return undefined;
    if (group) group.push(node);
    else groups.set(node.name, [node]);
    last = node.name;
  }
  return groups;
}

function nodeToJson(node: XmlNode, verbatim: boolean): JsonContent {
  if (typeof node === "string") return node;
  return isElement(node) ? named(node, verbatim) : { "#comment": node.comment };
}

/** `amongText` is set below an element whose white space counts, as it does for `formatXml`. */
function contentOf(element: XmlElement, amongText: boolean): JsonContent {
  const entries: [string, JsonContent | JsonContent[]][] = [];
  for (const [name, value] of element.attributes) entries.push([`@${name}`, value]);
  const all = joined(element.children);
  const markup = all.filter((node) => typeof node !== "string");
  const verbatim =
    amongText || !isBlank(textOf(element)) || element.attributes.get("xml:space") === "preserve";
  const nodes = verbatim || markup.length === 0 ? all : markup;
  const groups = grouped(nodes);
  if (groups) {
    for (const [name, group] of groups) {
      const [first, ...more] = group.map((child) => contentOf(child, verbatim));
      if (first !== undefined) entries.push([name, more.length > 0 ? [first, ...more] : first]);
    }
  } else if (markup.length > 0) entries.push(["#content", nodes.map((node) => nodeToJson(node, verbatim))]);
  else if (entries.length === 0) return textOf(element);
  else entries.push(["#text", textOf(element)]);
  // Unlike an assignment, this makes a key of "__proto__".
  return Object.fromEntries(entries);
}

function named(element: XmlElement, amongText: boolean): Record<string, JsonContent> {
  return Object.fromEntries([[element.name, contentOf(element, amongText)]]);
}

/** Keeps all but the indentation. */
export function xmlToJson(root: XmlElement): Record<string, JsonContent> {
  return named(root, false);
}

function refuse(path: string, problem: string): never {
  throw virtError("INVALID_ARG", `${path || "the JSON definition"} ${problem}`);
}

function isObject(value: unknown): value is object {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function textFrom(value: unknown, path: string): string {
  if (typeof value === "number") {
    return Math.abs(value) <= Number.MAX_SAFE_INTEGER
      ? String(value)
      : refuse(path, "is too large for a JSON number. Write it as a string");
  }
  if (typeof value === "boolean")
    refuse(path, 'must be the word that libvirt has for it, such as "yes" or "on"');
  if (typeof value !== "string") refuse(path, "must be a string or a number");
  requireXmlText(value, `text of ${path}`);
  return value;
}

/** Only what could be taken for markup is refused here. The rest is for whoever parses the XML. */
function nameFrom(name: string, path: string): string {
  return NAME.test(name)
    ? name
    : refuse(path, `has the key ${JSON.stringify(name)}, which is not an XML name`);
}

function soleEntry(value: unknown, path: string): [string, unknown] {
  const [entry, ...more] = isObject(value) ? Object.entries(value) : [];
  return entry && more.length === 0
    ? entry
    : refuse(path, "must be an object with one key, an element's name");
}

function nodeFrom(value: unknown, path: string, depth: number): XmlNode {
  if (!isObject(value)) return textFrom(value, `${path}/#content`);
  const [name, content] = soleEntry(value, `${path}/#content`);
  if (name !== "#comment") return elementFrom(name, content, path, depth);
  const comment = textFrom(content, `${path}/#comment`);
  return /--|-$/.test(comment) ? refuse(`${path}/#comment`, 'cannot hold "--" or end in "-"') : { comment };
}

function elementFrom(name: string, content: unknown, parent: string, depth: number): XmlElement {
  const element: XmlElement = { name: nameFrom(name, parent), attributes: new Map(), children: [] };
  const path = `${parent}/${name}`;
  if (depth > MAX_XML_DEPTH) refuse("", `is nested more than ${MAX_XML_DEPTH} deep`);
  if (!isObject(content)) return { ...element, children: [textFrom(content, path)] };
  for (const [key, value] of Object.entries(content)) {
    if (key.startsWith("@")) {
      element.attributes.set(nameFrom(key.slice(1), path), textFrom(value, `${path}/${key}`));
    } else if (key === "#text") element.children.push(textFrom(value, path));
    else {
      for (const item of Array.isArray(value) ? value : [value]) {
        element.children.push(
          key === "#content" ? nodeFrom(item, path, depth + 1) : elementFrom(key, item, path, depth + 1),
        );
      }
    }
  }
  return element;
}

/** The reverse of `xmlToJson`. It also takes numbers for text, and an array of one element. */
export function xmlFromJson(json: unknown): XmlElement {
  const [name, content] = soleEntry(json, "");
  return elementFrom(name, content, "", 1);
}
