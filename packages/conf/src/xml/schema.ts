/**
 * One declaration gives a format's type, parser, formatter and error messages:
 *
 *     const rate = element("rate", { bytes: attribute(uint), period: optional(attribute(uint)) });
 *
 * Attributes and children are written in the order of their declaration. What a document holds
 * beyond the declaration is kept under `unmodelled`, and written back.
 */
import { virtError } from "@virtbus/protocol";
import type { Reader, Unmodelled, Writer } from "./cursor.js";
import { oneOf, type Scalar } from "./scalars.js";
import { isBlank, textOf, type XmlElement } from "./tree.js";

/** A part of an element. `key` is the property that it is declared under. */
export interface Field<T> {
  /** Undefined if the element does not have it. */
  read(from: Reader, key: string): T | undefined;
  write(to: Writer, value: T, key: string): void;
  /** The value when it is absent. */
  absent(from: Reader, key: string): T;
}

/** A child element, which can also be repeated or be a document's root. */
export interface ElementField<T> extends Field<T> {
  readonly name: string;
  readSelf(from: Reader): T;
  writeSelf(to: Writer, value: T): void;
}

export type Value<F> = F extends { absent(from: Reader, key: string): infer T } ? T : never;

export interface Kept {
  unmodelled?: Unmodelled;
}

export type Fields = Record<string, Field<unknown>>;
type OptionalKeys<F> = { [K in keyof F]: undefined extends Value<F[K]> ? K : never }[keyof F];
type Flat<T> = { [K in keyof T]: T[K] };

export type Shape<F> = Flat<
  { [K in Exclude<keyof F, OptionalKeys<F>>]: Value<F[K]> } & { [K in OptionalKeys<F>]?: Value<F[K]> } & Kept
>;

function missing(what: string, from: Reader): never {
  throw virtError("XML_ERROR", `Missing required ${what} in element '${from.element.name}', at ${from.path}`);
}

/** Named after its key, unless `name` is given. */
export function attribute<T>(scalar: Scalar<T>, name?: string): Field<T> {
  return {
    read: (from, key) => from.attribute(name ?? key, scalar),
    write: (to, value, key) => void to.element.attributes.set(name ?? key, scalar.format(value)),
    absent: (from, key) => missing(`attribute '${name ?? key}'`, from),
  };
}

/** The element's own text. */
export function text<T>(scalar: Scalar<T>): Field<T> {
  return {
    read: (from) => (isBlank(textOf(from.element)) ? undefined : from.text(scalar)),
    write: (to, value) => void to.element.children.push(scalar.format(value)),
    absent: (from) => missing("text", from),
  };
}

/** A child that holds one value, in its text or in one attribute: `<name>a</name>`, `<boot order='1'/>`. */
export function leaf<T>(name: string, scalar: Scalar<T>, attributeName?: string): Field<T> {
  const inner = attributeName ? attribute(scalar, attributeName) : text(scalar);
  return {
    read(from) {
      const child = from.child(name);
      if (!child) return undefined;
      const value = inner.read(child, name);
      if (value === undefined) from.keep(child);
      else from.absorb(child);
      return value;
    },
    write: (to, value) => inner.write(to.child(name), value, name),
    absent: (from) => missing(`element '${name}'`, from),
  };
}

/** A child whose presence is its meaning: `<readonly/>`. */
export function flag(name: string): Field<boolean | undefined> {
  return {
    read(from) {
      const child = from.child(name);
      if (child) from.absorb(child);
      return child && true;
    },
    write: (to, value) => void (value && to.child(name)),
    absent: () => undefined,
  };
}

/** For an element that is read and written in a way of its own. */
export function childField<T>(
  name: string,
  self: Pick<ElementField<T>, "readSelf" | "writeSelf">,
): ElementField<T> {
  return {
    name,
    readSelf: self.readSelf,
    writeSelf: self.writeSelf,
    read(from) {
      const child = from.child(name);
      return child && self.readSelf(child);
    },
    write: (to, value) => self.writeSelf(to.child(name), value),
    absent: (from) => missing(`element '${name}'`, from),
  };
}

export function element<F extends Fields>(name: string, fields: F): ElementField<Shape<F>> {
  const members = Object.entries(fields);
  return childField(name, {
    readSelf(from) {
      const shape: Record<string, unknown> = {};
      for (const [key, field] of members) {
        const value = from.field(field, key);
        if (value !== undefined) shape[key] = value;
      }
      const unmodelled = from.rest();
      if (unmodelled) shape.unmodelled = unmodelled;
      // Every key of F was just filled by its own field.
      return shape as Shape<F>;
    },
    writeSelf(to, value) {
      const shape: Record<string, unknown> & Kept = value;
      for (const [key, field] of members) {
        if (shape[key] !== undefined) field.write(to, shape[key], key);
      }
      if (shape.unmodelled) to.restore(shape.unmodelled);
    },
  });
}

/** The rest of a child whose main value an earlier `leaf` or `flag` has: `<boot order='1' loadparm='2'/>`. */
export function restOf<F extends Fields>(name: string, fields: F): Field<Shape<F> | undefined> {
  const rest = element(name, fields);
  return {
    read(from) {
      const child = from.remainder(name);
      return child && rest.readSelf(child);
    },
    write: (to, value) => value && rest.writeSelf(to.sameChild(name), value),
    absent: () => undefined,
  };
}

export type Variant<V> = { [Type in keyof V]: Flat<{ type: Type } & Shape<V[Type]>> }[keyof V];

/** An element whose `type` attribute decides what else it has. */
export function variants<V extends Record<string, Fields>>(
  name: string,
  byType: V,
): ElementField<Variant<V>> {
  const type = attribute(oneOf(...Object.keys(byType)));
  const forms = new Map(Object.entries(byType).map(([key, fields]) => [key, element(name, fields)]));
  return childField<Variant<V>>(name, {
    readSelf(from) {
      const chosen = type.read(from, "type") ?? type.absent(from, "type");
      // The type was checked against the keys of V, and chose the form that read the rest.
      return { type: chosen, ...forms.get(chosen)?.readSelf(from) } as Variant<V>;
    },
    writeSelf(to, value) {
      type.write(to, String(value.type), "type");
      forms.get(String(value.type))?.writeSelf(to, value);
    },
  });
}

/** A child that belongs to other programs. It is kept whole, and never counts as unmodelled. */
export function opaque(name: string): ElementField<XmlElement> {
  return childField(name, {
    readSelf: (from) => from.element,
    writeSelf: (to, value) => void Object.assign(to.element, value, { foreign: true }),
  });
}

/** For an element that contains its own kind. */
export function recursive<T>(name: string, declared: () => ElementField<T>): ElementField<T> {
  return childField(name, {
    readSelf: (from) => declared().readSelf(from),
    writeSelf: (to, value) => declared().writeSelf(to, value),
  });
}

/** Fills in defaults and checks rules once the element is read. The result may promise more than the declaration. */
export function refine<T, Refined extends T>(
  field: ElementField<T>,
  complete: (value: T, path: string) => Refined,
): ElementField<Refined> {
  return childField<Refined>(field.name, {
    readSelf: (from) => complete(field.readSelf(from), from.path),
    writeSelf: field.writeSelf,
  });
}

/** `otherwise` makes a value, or throws the error that libvirt has for the absence. */
export function whenAbsent<T>(field: Field<T>, otherwise: () => NoInfer<T>): Field<T> {
  return { read: field.read, write: field.write, absent: otherwise };
}

export function optional<T>(field: Field<T>): Field<T | undefined> {
  return whenAbsent<T | undefined>(field, () => undefined);
}

export function fallback<T extends string | number | boolean>(field: Field<T>, value: NoInfer<T>): Field<T> {
  return whenAbsent(field, () => value);
}

export function many<T>(field: ElementField<T>): Field<T[]> {
  return {
    read: (from) => from.children(field.name).map((child) => field.readSelf(child)),
    write(to, values) {
      for (const [index, value] of values.entries()) field.writeSelf(to.child(field.name, index), value);
    },
    absent: () => [],
  };
}

/** Children of several kinds, whose order among each other counts. `nameOf` tells a value's kind. */
export function sequence<T>(kinds: ElementField<T>[], nameOf: (value: T) => string): Field<T[]> {
  const byName = new Map(kinds.map((kind) => [kind.name, kind]));
  const names = [...byName.keys()];
  return {
    read: (from) =>
      from.children(...names).flatMap((child) => byName.get(child.element.name)?.readSelf(child) ?? []),
    write(to, values) {
      const counts = new Map<string, number>();
      for (const value of values) {
        const name = nameOf(value);
        const index = counts.get(name) ?? 0;
        counts.set(name, index + 1);
        byName.get(name)?.writeSelf(to.child(name, index), value);
      }
    },
    absent: () => [],
  };
}
