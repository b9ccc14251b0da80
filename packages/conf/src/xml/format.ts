import { isBlank, type XmlElement, type XmlNode } from "./tree.js";

const ESCAPES: Record<string, string> = {
  "&": "&amp;",
  "<": "&lt;",
  ">": "&gt;",
  '"': "&quot;",
  "'": "&apos;",
  "\t": "&#9;",
  "\n": "&#10;",
  "\r": "&#13;",
};

interface Style {
  quote: string;
  inText: RegExp;
  inAttribute: RegExp;
}

// Scripts match on libvirt's output, so its quotes are kept: single, but double inside <metadata>.
const LIBVIRT: Style = { quote: "'", inText: /[&<>"'\r]/g, inAttribute: /[&<>"'\t\n\r]/g };
const FOREIGN: Style = { quote: '"', inText: /[&<>\r]/g, inAttribute: /[&<>"\t\n\r]/g };

function escaped(text: string, special: RegExp): string {
  return text.replace(special, (character) => ESCAPES[character] ?? character);
}

/** `indent` is undefined among text, where white space may not be added. */
function format(node: XmlNode, indent: string | undefined, outer: Style): string {
  if (typeof node === "string") return escaped(node, outer.inText);
  if ("comment" in node) return `<!--${node.comment}-->`;
  const style = node.foreign ? FOREIGN : outer;
  let start = `<${node.name}`;
  for (const [name, value] of node.attributes) {
    start += ` ${name}=${style.quote}${escaped(value, style.inAttribute)}${style.quote}`;
  }
  const markup = node.children.filter((child) => typeof child !== "string");
  const hasText = node.children.some((child) => typeof child === "string" && !isBlank(child));
  const asIs = hasText || markup.length === 0 || node.attributes.get("xml:space") === "preserve";
  const content =
    asIs || indent === undefined
      ? node.children.map((child) => format(child, undefined, style)).join("")
      : `${markup.map((child) => `\n${indent}  ${format(child, `${indent}  `, style)}`).join("")}\n${indent}`;
  return content === "" ? `${start}/>` : `${start}>${content}</${node.name}>`;
}

export function formatXml(root: XmlElement): string {
  return `${format(root, "", LIBVIRT)}\n`;
}
