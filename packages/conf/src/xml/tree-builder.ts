import { XMLParser } from "fast-xml-parser";
import { MAX_XML_DEPTH } from "./limits.js";
import { isElement, type XmlElement, type XmlNode } from "./tree.js";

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

/** The tree of a document that is known to be well-formed. */
export function buildTree(source: string): XmlElement | undefined {
  return convert(parser.parse(source)).find(isElement);
}
