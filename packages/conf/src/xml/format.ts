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
  // Few texts have anything to escape, and to look costs less than to replace.
  return text.search(special) < 0
    ? text
    : text.replace(special, (character) => ESCAPES[character] ?? character);
}

/** Whether an element has only markup in it, so that white space may be added. */
function isIndented({ attributes, children }: XmlElement): boolean {
  let hasMarkup = false;
  for (const child of children) {
    if (typeof child !== "string") hasMarkup = true;
    else if (!isBlank(child)) return false;
  }
  return hasMarkup && attributes.get("xml:space") !== "preserve";
}

/** `margin` is a line break with the node's indentation. It is undefined among text. */
function format(node: XmlNode, margin: string | undefined, outer: Style): string {
  if (typeof node === "string") return escaped(node, outer.inText);
  if ("comment" in node) return `<!--${node.comment}-->`;
  const style = node.foreign ? FOREIGN : outer;
  let start = `<${node.name}`;
  for (const [name, value] of node.attributes) {
    start += ` ${name}=${style.quote}${escaped(value, style.inAttribute)}${style.quote}`;
  }
  // Unlike `join`, `+=` does not copy the content again at each level.
  let content = "";
  if (margin !== undefined && isIndented(node)) {
    const inner = `${margin}  `;
    for (const child of node.children) {
      if (typeof child !== "string") content += inner + format(child, inner, style);
    }
    content += margin;
  } else for (const child of node.children) content += format(child, undefined, style);
  return content === "" ? `${start}/>` : `${start}>${content}</${node.name}>`;
}

export function formatXml(root: XmlElement): string {
  // `join` makes one flat string, which takes a fraction of the memory of its pieces.
  return [format(root, "\n", LIBVIRT), "\n"].join("");
}
