import { virtError } from "@virtbus/protocol";
import type { Scalar } from "./scalars.js";
import type { Field } from "./schema.js";
import { isElement, tag, textOf, type XmlElement } from "./tree.js";

/** What an element held beyond its declaration. It is kept, and written back. */
export interface Unmodelled {
  attributes: Map<string, string>;
  children: XmlElement[];
  /** The same, for children that were read as a plain value and so cannot hold it themselves. */
  within: Map<string, Unmodelled>;
}

/** Hands out the parts of one element, and remembers which nobody asked for. */
export class Reader {
  /** The names of the attributes that were asked for. There are no more of them than the element declares. */
  #asked: string[] = [];
  /** The child elements that nobody has taken yet. Most elements have none, and then there is no set. */
  #children: Set<XmlElement> | undefined;
  #within: Map<string, Unmodelled> | undefined;

  constructor(
    readonly element: XmlElement,
    readonly path: string,
    readonly root: XmlElement = element,
    private readonly lenient: boolean = false,
  ) {
    for (const child of element.children) if (isElement(child)) this.#leave(child);
  }

  attribute<T>(name: string, scalar: Scalar<T>): T | undefined {
    const text = this.element.attributes.get(name);
    if (text === undefined || this.#asked.includes(name)) return undefined;
    this.#asked.push(name);
    return (
      scalar.parse(text) ??
      this.#invalid(`attribute '${name}' in element '${this.element.name}'`, text, scalar)
    );
  }

  text<T>(scalar: Scalar<T>): T {
    const text = textOf(this.element);
    return scalar.parse(text) ?? this.#invalid(`element '${this.element.name}'`, text, scalar);
  }

  child(name: string): Reader | undefined {
    if (!this.#children?.size) return undefined;
    for (const child of this.#children) {
      if (child.name === name) return this.#take(child, `${this.path}/${name}`);
    }
    return undefined;
  }

  children(...names: string[]): Reader[] {
    if (!this.#children?.size) return [];
    const counts = new Map<string, number>();
    const found: Reader[] = [];
    for (const child of this.#children) {
      if (!names.includes(child.name)) continue;
      const position = (counts.get(child.name) ?? 0) + 1;
      counts.set(child.name, position);
      found.push(this.#take(child, `${this.path}/${child.name}[${position}]`));
    }
    return found;
  }

  /** What `absorb` or `keep` left of a child. */
  remainder(name: string): Reader | undefined {
    const rest = this.#within?.get(name);
    if (!rest) return this.child(name);
    this.#within?.delete(name);
    const element = { ...tag(name), attributes: rest.attributes, children: rest.children };
    return new Reader(element, `${this.path}/${name}`, this.root, this.lenient);
  }

  /** Takes back a child that did not have the value it was read for, unless it has nothing else either. */
  keep(child: Reader): void {
    if (child.rest()) this.#leave(child.element);
  }

  /** In a lenient reader, a part that is refused stays unread if the element can do without it. */
  field<T>(field: Field<T>, key: string): T {
    if (!this.lenient) return field.read(this, key) ?? field.absent(this, key);
    const asked = [...this.#asked];
    const children = new Set(this.#children);
    const within = new Map(this.#within);
    try {
      return field.read(this, key) ?? field.absent(this, key);
    } catch {
      this.#asked = asked;
      this.#children = children;
      this.#within = within;
      return field.absent(this, key);
    }
  }

  /** Keeps what is left of a child that became a plain value. */
  absorb(child: Reader): void {
    const rest = child.rest();
    if (!rest) return;
    this.#within ??= new Map();
    this.#within.set(child.element.name, rest);
  }

  rest(): Unmodelled | undefined {
    const allAsked = this.#asked.length === this.element.attributes.size;
    if (allAsked && !this.#children?.size && !this.#within?.size) return undefined;
    const attributes = new Map(this.element.attributes);
    for (const name of this.#asked) attributes.delete(name);
    return { attributes, children: [...(this.#children ?? [])], within: this.#within ?? new Map() };
  }

  #leave(child: XmlElement): void {
    this.#children ??= new Set();
    this.#children.add(child);
  }

  #take(child: XmlElement, path: string): Reader {
    this.#children?.delete(child);
    return new Reader(child, path, this.root, this.lenient);
  }

  #invalid(what: string, text: string, scalar: Scalar<unknown>): never {
    const shown = text.length > 100 ? `${text.slice(0, 100)}…` : text;
    throw virtError(
      "XML_ERROR",
      `Invalid value for ${what}: '${shown}'. Expected ${scalar.expected}, at ${this.path}`,
    );
  }
}

/** An element in a namespace that is not libvirt's is some other program's note, and asks nothing of us. */
function isAnnotation(element: XmlElement, parent: XmlElement): boolean {
  const declaration = `xmlns:${element.name.match(/^(.+):/)?.[1]}`;
  const namespace = element.attributes.get(declaration) ?? parent.attributes.get(declaration);
  return namespace !== undefined && !namespace.includes("libvirt.org/");
}

/** Fills one element, and notes the path of everything unmodelled that goes into the document. */
export class Writer {
  constructor(
    name: string,
    private readonly path: string = `/${name}`,
    readonly unmodelledPaths: string[] = [],
    readonly element: XmlElement = { name, attributes: new Map(), children: [] },
  ) {}

  child(name: string, index?: number): Writer {
    const position = index === undefined ? "" : `[${index + 1}]`;
    const child = new Writer(name, `${this.path}/${name}${position}`, this.unmodelledPaths);
    this.element.children.push(child.element);
    return child;
  }

  /** The child that an earlier field wrote, or else a new one. */
  sameChild(name: string): Writer {
    const written = this.element.children.filter(isElement).find((child) => child.name === name);
    return written
      ? new Writer(name, `${this.path}/${name}`, this.unmodelledPaths, written)
      : this.child(name);
  }

  restore(rest: Unmodelled, into: XmlElement = this.element, path: string = this.path): void {
    for (const [name, value] of rest.attributes) {
      if (into.attributes.has(name)) continue;
      into.attributes.set(name, value);
      if (!/^xmlns(:|$)/.test(name)) this.unmodelledPaths.push(`${path}/@${name}`);
    }
    for (const [name, inner] of rest.within) {
      const child = into.children.filter(isElement).find((candidate) => candidate.name === name);
      if (child) this.restore(inner, child, `${path}/${name}`);
    }
    for (const child of rest.children) {
      into.children.push(child);
      if (!isAnnotation(child, into)) this.unmodelledPaths.push(`${path}/${child.name}`);
    }
  }
}
