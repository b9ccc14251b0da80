/**
 * How much a document that a client sends may hold. Time and memory grow with its parts, and not only with its
 * bytes. A stored document is never held to these limits, since an earlier release may have accepted more.
 */
import { virtError } from "@virtbus/protocol";
import { isElement, type XmlNode } from "./tree.js";

/** Of what a user gives us. It is checked on the way in: as a string of the RPC, a body or a file. */
export const MAX_XML_BYTES: number = 4 * 1024 * 1024;
/** Defaults, indentation and escapes make a document grow, and what was accepted must open again. */
const MAX_GROWN_BYTES = 8 * MAX_XML_BYTES;
export const MAX_XML_DEPTH = 256;

export interface XmlSize {
  /** With comments, CDATA sections and processing instructions. Text lies between them, so this bounds it too. */
  elements: number;
  /** The children of `<devices>`, which each get defaults and an address. */
  devices: number;
  /** With namespace declarations. */
  attributes: number;
  /** References, and the characters that must be escaped or that the parser handles one by one. */
  specials: number;
  /** The sum of all elements' depths, which is what indentation grows with. */
  levels: number;
}

export const XML_LIMITS: Readonly<XmlSize> = {
  elements: 20_000,
  devices: 5000,
  attributes: 40_000,
  specials: 250_000,
  levels: 320_000,
};

const NOUNS: Record<keyof XmlSize, string> = {
  elements: "elements and comments",
  devices: "devices",
  attributes: "attributes",
  specials: "references and special characters",
  levels: "levels of nesting, summed over its elements",
};
const PARTS = Object.keys(NOUNS).filter((part): part is keyof XmlSize => part in NOUNS);

/** No document that is shorter can pass a limit, short of being nested too deep. */
export const ALWAYS_WITHIN_LIMITS: number = 4096;

/** A table with 1 at the code of each of these ASCII characters. */
function tableOf(characters: string): Uint8Array {
  return Uint8Array.from({ length: 128 }, (_, code) =>
    Number(characters.includes(String.fromCharCode(code))),
  );
}

const IN_TEXT = tableOf("&<>'\"\r");
/** Each comma is an item of a list, such as a CPU set. */
const IN_VALUE = tableOf("&>'\"\r\n\t,");
const SECTIONS = [
  { start: "<!--", end: "-->", specials: tableOf("-\r") },
  { start: "<![CDATA[", end: "]]>", specials: tableOf("]&<>'\"\r") },
  { start: "<?", end: "?>", specials: tableOf("?\r") },
  // A DOCTYPE is refused, but only once the parser has found its end.
  { start: "<!", end: "\0", specials: tableOf("[]<>'\"-?\r") },
];

/** Adds up the parts of documents without parsing them. It gives up once the sum is past `limits`. */
export class XmlMeter {
  readonly size: XmlSize = { elements: 0, devices: 0, attributes: 0, specials: 0, levels: 0 };

  constructor(private readonly limits: Readonly<XmlSize> = XML_LIMITS) {}

  get isOver(): boolean {
    const { size, limits } = this;
    return (
      size.elements > limits.elements ||
      size.devices > limits.devices ||
      size.attributes > limits.attributes ||
      size.specials > limits.specials ||
      size.levels > limits.levels
    );
  }

  requireWithinLimits(): void {
    const part = PARTS.find((one) => this.size[one] > this.limits[one]);
    if (part) throw virtError("XML_ERROR", `the document has more than ${this.limits[part]} ${NOUNS[part]}`);
  }

  /** For text that is to go into a document. */
  addText(text: string): this {
    this.#countSpecials(text, 0, text.length, IN_TEXT);
    return this;
  }

  /** For a tree that is to be formatted. */
  addTree(node: XmlNode, depth: number = 0): this {
    if (typeof node === "string") return this.addText(node);
    this.size.elements++;
    this.size.levels += depth;
    if (!isElement(node)) return this;
    this.size.attributes += node.attributes.size;
    for (const value of node.attributes.values()) this.#countSpecials(value, 0, value.length, IN_VALUE);
    for (const child of node.children) this.addTree(child, depth + 1);
    return this;
  }

  /** What is not well-formed is counted somehow, and left for the parser to refuse. */
  addDocument(xml: string): this {
    let depth = 0;
    /** The depth of the children of `<devices>`, while that is open. */
    let deviceDepth: number | undefined;
    let at = this.#skipTo("<", xml, 0, IN_TEXT);
    while (at < xml.length && !this.isOver) {
      const next = xml[at + 1];
      const section =
        next === "!" || next === "?" ? SECTIONS.find(({ start }) => xml.startsWith(start, at)) : undefined;
      if (next !== "/") {
        this.size.elements++;
        this.size.levels += Math.min(depth, MAX_XML_DEPTH);
      }
      if (section) {
        at = this.#skipTo(section.end, xml, at + section.start.length, section.specials) + section.end.length;
      } else {
        if (next !== "/" && depth === deviceDepth) this.size.devices++;
        if (xml.startsWith("<devices", at)) deviceDepth ??= depth + 1;
        at = this.#skipTag(xml, at) + 1;
        if (next === "/") depth = Math.max(depth - 1, 0);
        else if (xml[at - 2] !== "/") depth++;
        if (depth < (deviceDepth ?? 0)) deviceDepth = undefined;
      }
      at = this.#skipTo("<", xml, at, IN_TEXT);
    }
    return this;
  }

  /** Returns the position of the tag's ">". */
  #skipTag(xml: string, start: number): number {
    let at = start;
    for (; at < xml.length && xml[at] !== ">"; at++) {
      const character = xml.charAt(at);
      if (character === "\r") this.size.specials++;
      if (character !== "'" && character !== '"') continue;
      if (++this.size.attributes > this.limits.attributes) break;
      at = this.#skipTo(character, xml, at + 1, IN_VALUE);
    }
    return at;
  }

  /** Returns the position of `end`, or the text's length if there is none. */
  #skipTo(end: string, xml: string, from: number, specials: Uint8Array): number {
    const found = xml.indexOf(end, from);
    const to = found < 0 ? xml.length : found;
    this.#countSpecials(xml, from, to, specials);
    return to;
  }

  #countSpecials(text: string, from: number, to: number, specials: Uint8Array): void {
    let count = 0;
    for (let at = from; at < to; at++) {
      const code = text.charCodeAt(at);
      if (code < specials.length) count += specials[code] ?? 0;
    }
    this.size.specials += count;
  }
}

const NO_LIMITS: XmlSize = {
  elements: Infinity,
  devices: Infinity,
  attributes: Infinity,
  specials: Infinity,
  levels: Infinity,
};

/** The limits for a document that replaces or repeats stored ones: room for those, and for an edit. */
export function limitsBeside(stored: string[]): XmlSize {
  const meter = new XmlMeter(NO_LIMITS);
  for (const xml of stored) meter.addDocument(xml);
  const limits = { ...XML_LIMITS };
  for (const part of PARTS) limits[part] = Math.max(limits[part], meter.size[part] + XML_LIMITS[part] / 20);
  return limits;
}

export function requireOpenable(xml: string): void {
  if (Buffer.byteLength(xml) > MAX_GROWN_BYTES)
    throw virtError("XML_ERROR", "the document is larger than 4 MiB as given, or than 32 MiB as formatted");
}
