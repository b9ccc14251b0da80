import { messageOf, virtError } from "@virtbus/protocol";
import { SaxesParser } from "saxes";
import { MAX_XML_DEPTH, requireOpenable } from "./limits.js";
import type { XmlElement, XmlNode } from "./tree.js";
import { buildTree } from "./tree-builder.js";

/**
 * fast-xml-parser builds the tree of a document up to this length. It joins text a character at a time, and takes
 * half a second for 4 MiB, so the tree of a longer document is collected while saxes checks it.
 */
export const LARGE_DOCUMENT: number = 64 * 1024;

const OPTIONS = { position: true, forceXMLVersion: true, defaultXMLVersion: "1.0" } as const;

/** saxes, with the refusals that are virtbus's own. With `collects`, it also keeps the tree. */
class Checker extends SaxesParser<typeof OPTIONS> {
  root: XmlElement | undefined;
  /** The name of the element that was closed last. */
  lastClosed: string | undefined;
  readonly #open: XmlElement[] = [];

  constructor(collects: boolean) {
    super(OPTIONS);
    let attributes = new Map<string, string>();
    this.on("doctype", () => this.fail("a DOCTYPE is not allowed"));
    this.on("opentag", ({ name }) => {
      const element = { name, attributes, children: [] };
      if (collects) {
        attributes = new Map();
        this.root ??= element;
        this.#append(element);
      }
      if (this.#open.push(element) > MAX_XML_DEPTH)
        this.fail(`elements are nested more than ${MAX_XML_DEPTH} deep`);
    });
    this.on("closetag", () => {
      this.lastClosed = this.#open.pop()?.name;
    });
    if (!collects) return;
    this.on("attribute", ({ name, value }) => attributes.set(name, value));
    this.on("text", (text) => this.#append(text));
    this.on("cdata", (text) => this.#append(text));
    this.on("comment", (comment) => this.#append({ comment }));
  }

  #append(node: XmlNode): void {
    this.#open.at(-1)?.children.push(node);
  }
}

/** fast-xml-parser builds a tree from much that is not XML, so a conforming checker goes first. */
function check(source: string, label: string, collects: boolean): XmlElement | undefined {
  const checker = new Checker(collects);
  try {
    checker.write(source).close();
    return checker.root;
  } catch (error) {
    const [, line = "1", column = "0", problem = ""] =
      messageOf(error).match(/^(\d+):(\d+): (.*?)\.?$/s) ?? [];
    const cause =
      problem === "unexpected close tag"
        ? `Opening and ending tag mismatch: <${checker.lastClosed}> is open`
        : problem;
    // No excerpt of the line follows, since it may hold a password and errors are logged.
    throw virtError(
      "XML_DETAIL",
      `(${label}):${line}: ${cause} at line ${line}, column ${Math.max(1, Number(column))}`,
    );
  }
}

/** The one place where XML text is read. `label` names the document in errors. */
export function parseXml(text: string, label: string): XmlElement {
  requireOpenable(text);
  const source = text.replace(/^\uFEFF/, "").replace(/\r\n?/g, "\n");
  const root = check(source, label, source.length > LARGE_DOCUMENT) ?? buildTree(source);
  if (!root) throw virtError("XML_ERROR", "the document has no element");
  return root;
}

/** For text that reaches a document without having been parsed from one. */
export function requireXmlText(text: string, what: string): void {
  const bad = text.match(/[^\t\n\r\x20-\uD7FF\uE000-\uFFFD\u{10000}-\u{10FFFF}]/u)?.[0];
  if (bad === undefined) return;
  const code = bad.charCodeAt(0).toString(16).padStart(4, "0").toUpperCase();
  throw virtError("INVALID_ARG", `the ${what} holds U+${code}, which XML cannot store`);
}
