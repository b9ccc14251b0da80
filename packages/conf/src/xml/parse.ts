import { messageOf, virtError } from "@virtbus/protocol";
import { XMLParser } from "fast-xml-parser";
import { SaxesParser } from "saxes";
import { isElement, type XmlElement, type XmlNode } from "./tree.js";

/** Of what a user gives us. It is checked on the way in: as a string of the RPC, a body or a file. */
export const MAX_XML_BYTES: number = 4 * 1024 * 1024;
/** Defaults, indentation and escapes make a document grow, and what was accepted must open again. */
const MAX_GROWN_BYTES = 8 * MAX_XML_BYTES;
export const MAX_XML_DEPTH = 256;

/** Put before every name, or the parser would refuse or rename those like "constructor" and "toString". */
const MARK = "@";
const ENTITIES: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };

const parser = new XMLParser({
  preserveOrder: true,
  ignoreAttributes: false,
  attributeNamePrefix: MARK,
  transformTagName: (name) => (name.startsWith(MARK) ? name : MARK + name),
  parseTagValue: false,
  trimValues: false,
  // Its own decoding gets character references wrong.
  processEntities: false,
  cdataPropName: "#cdata",
  commentPropName: "#comment",
  // Or it spells out each element's path, for callbacks that we do not have.
  jPath: false,
  maxNestedTags: MAX_XML_DEPTH,
});

/** The parser's ordered form: one key that says what the node is, and its attributes under ":@". */
interface ParsedNode {
  [key: `@${string}`]: ParsedNode[];
  ":@"?: Record<string, string>;
  "#text"?: string;
  "#cdata"?: ParsedNode[];
  "#comment"?: ParsedNode[];
}

/** fast-xml-parser builds a tree from much that is not XML, so a conforming checker goes first. */
function requireWellFormed(source: string, label: string): void {
  const checker = new SaxesParser({ position: true, forceXMLVersion: true, defaultXMLVersion: "1.0" });
  const open: string[] = [];
  let closed: string | undefined;
  checker.on("doctype", () => checker.fail("a DOCTYPE is not allowed"));
  checker.on("opentag", ({ name }) => {
    if (open.push(name) > MAX_XML_DEPTH) checker.fail(`elements are nested more than ${MAX_XML_DEPTH} deep`);
  });
  checker.on("closetag", () => {
    closed = open.pop();
  });
  try {
    checker.write(source).close();
  } catch (error) {
    const [, line = "1", column = "0", problem = ""] =
      messageOf(error).match(/^(\d+):(\d+): (.*?)\.?$/s) ?? [];
    const cause =
      problem === "unexpected close tag" ? `Opening and ending tag mismatch: <${closed}> is open` : problem;
    // No excerpt of the line follows, since it may hold a password and errors are logged.
    throw virtError(
      "XML_DETAIL",
      `(${label}):${line}: ${cause} at line ${line}, column ${Math.max(1, Number(column))}`,
    );
  }
}

function decode(text: string): string {
  return text.replace(/&(#?)(\w+);/g, (whole, numeric: string, name: string) =>
    numeric ? String.fromCodePoint(Number(name.replace("x", "0x"))) : (ENTITIES[name] ?? whole),
  );
}

function convert(parsed: ParsedNode[]): XmlNode[] {
  return parsed.flatMap((node): XmlNode | [] => {
    if (node["#text"] !== undefined) return decode(node["#text"]);
    if (node["#cdata"]) return node["#cdata"][0]?.["#text"] ?? "";
    if (node["#comment"]) return { comment: node["#comment"][0]?.["#text"] ?? "" };
    const name = Object.keys(node)
      .find((key) => key.startsWith(MARK))
      ?.slice(1);
    // What is left is the declaration, or a processing instruction.
    if (name === undefined) return [];
    const attributes = Object.entries(node[":@"] ?? {}).map(([key, value]): [string, string] => [
      key.slice(1),
      decode(value.replace(/[\t\n]/g, " ")),
    ]);
    return { name, attributes: new Map(attributes), children: convert(node[`@${name}`] ?? []) };
  });
}

export function requireOpenable(xml: string): void {
  if (Buffer.byteLength(xml) > MAX_GROWN_BYTES)
    throw virtError("XML_ERROR", "the document is larger than 4 MiB as given, or than 32 MiB as formatted");
}

/** The one place where XML text is read. `label` names the document in errors. */
export function parseXml(text: string, label: string): XmlElement {
  requireOpenable(text);
  const source = text.replace(/^\uFEFF/, "").replace(/\r\n?/g, "\n");
  requireWellFormed(source, label);
  const root = convert(parser.parse(source)).find(isElement);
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
