export interface XmlElement {
  name: string;
  attributes: Map<string, string>;
  children: XmlNode[];
  /** Another program's markup, which is written in the usual style instead of libvirt's. */
  foreign?: boolean;
}

export interface XmlComment {
  comment: string;
}

export type XmlNode = XmlElement | XmlComment | string;

type Content = XmlNode | number | bigint | false | undefined | Content[];

/** Builds an element. Attributes and children that are undefined, and children that are false, are left out. */
export function tag(
  name: string,
  attributes: Record<string, string | number | undefined> = {},
  ...content: Content[]
): XmlElement {
  const given = Object.entries(attributes).filter(([, value]) => value !== undefined);
  return {
    name,
    attributes: new Map(given.map(([key, value]) => [key, String(value)])),
    children: nodes(content),
  };
}

function nodes(content: Content): XmlNode[] {
  if (content === undefined || content === false) return [];
  if (Array.isArray(content)) return content.flatMap(nodes);
  return [typeof content === "object" ? content : String(content)];
}

export function isElement(node: XmlNode): node is XmlElement {
  return typeof node === "object" && "name" in node;
}

export function childrenOf(parent: XmlElement | undefined, name?: string): XmlElement[] {
  return (
    parent?.children.filter(isElement).filter((child) => name === undefined || child.name === name) ?? []
  );
}

/** The first element along a path of names. */
export function childAt(parent: XmlElement | undefined, ...path: string[]): XmlElement | undefined {
  return path.reduce((element, name) => childrenOf(element, name)[0], parent);
}

export function textOf(element: XmlElement): string {
  return element.children.filter((node) => typeof node === "string").join("");
}

export function isBlank(text: string): boolean {
  return /^[ \t\r\n]*$/.test(text);
}
