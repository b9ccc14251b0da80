import protobuf from "protobufjs/light.js";
import { virtError } from "./errors.js";
import type { XdrReader, XdrWriter } from "./xdr.js";

/**
 * How one value lies on libvirt's wire. Layouts are put together from reflection, so the compiler
 * cannot follow a value's type through them: the generated message types are its guarantee.
 */
export interface XdrLayout<T = unknown> {
  read(from: XdrReader): T;
  write(to: XdrWriter, value: T): void;
}

type Struct = Record<string, unknown>;

const int32: XdrLayout<number> = { read: (from) => from.int32(), write: (to, value) => to.int32(value) };

const SCALARS: Record<string, XdrLayout> = {
  int32,
  uint32: { read: (from) => from.uint32(), write: (to, value: number) => to.uint32(value) },
  int64: { read: (from) => from.int64(), write: (to, value: bigint) => to.int64(value) },
  uint64: { read: (from) => from.uint64(), write: (to, value: bigint) => to.uint64(value) },
  double: { read: (from) => from.double(), write: (to, value: number) => to.double(value) },
  bool: { read: (from) => from.int32() !== 0, write: (to, value: boolean) => to.int32(value ? 1 : 0) },
  string: { read: (from) => from.string(), write: (to, value: string) => to.string(value) },
  bytes: { read: (from) => from.bytes(), write: (to, value: Uint8Array) => to.bytes(value) },
};

const uuid: XdrLayout<string> = {
  read(from) {
    const hex = from.fixed(16).toString("hex");
    return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}-${hex.slice(20)}`;
  },
  write: (to, value) => to.fixed(Buffer.from(value.replaceAll("-", ""), "hex")),
};

function chars(fixedLength: number | undefined): XdrLayout<string> {
  return {
    read(from) {
      const bytes = Buffer.from(Array.from({ length: fixedLength ?? from.count() }, () => from.int32()));
      return bytes.toString().replace(/\0.*/s, "");
    },
    write(to, value) {
      const bytes = Buffer.alloc(fixedLength ?? Buffer.byteLength(value) + 1);
      bytes.write(value, 0, bytes.length - 1);
      if (fixedLength === undefined) to.uint32(bytes.length);
      for (const byte of bytes) to.int32(byte);
    },
  };
}

function array(item: XdrLayout): XdrLayout<unknown[]> {
  return {
    read: (from) => Array.from({ length: from.count() }, () => item.read(from)),
    write(to, values) {
      to.uint32(values.length);
      for (const value of values) item.write(to, value);
    },
  };
}

function pointer(target: XdrLayout): XdrLayout {
  return {
    read: (from) => (from.uint32() === 0 ? undefined : target.read(from)),
    write(to, value) {
      to.uint32(value === undefined ? 0 : 1);
      if (value !== undefined) target.write(to, value);
    },
  };
}

function struct(fields: protobuf.Field[]): XdrLayout<Struct> {
  const members = fields
    .filter((field) => field.getOption("(xdr)") !== "BUS_ONLY")
    .map((field) => {
      const plain = valueLayout(field);
      return {
        name: field.name,
        layout: field.repeated ? array(plain) : field.partOf ? pointer(plain) : plain,
      };
    });
  return {
    read(from) {
      const value: Struct = {};
      for (const { name, layout } of members) {
        const member = layout.read(from);
        if (member !== undefined) value[name] = member;
      }
      return value;
    },
    write(to, value) {
      for (const { name, layout } of members) layout.write(to, value[name]);
    },
  };
}

function union(type: protobuf.Type): XdrLayout<Struct> {
  const arms = type.fieldsArray.map((field) => ({ name: field.name, tag: field.id, ...valueLayout(field) }));
  const named = new Map(arms.map((arm) => [arm.name, arm]));
  return {
    read(from) {
      const tag = from.uint32();
      const arm = arms.find((candidate) => candidate.tag === tag);
      if (!arm) throw virtError("RPC", `Unable to decode message payload: ${type.name} has no kind ${tag}`);
      return { [arm.name]: arm.read(from) };
    },
    write(to, value) {
      for (const name in value) {
        const arm = named.get(name);
        if (!arm || value[name] === undefined) continue;
        to.uint32(arm.tag);
        return arm.write(to, value[name]);
      }
      throw new TypeError(`${type.name} holds no value`);
    },
  };
}

function valueLayout(field: protobuf.Field): XdrLayout {
  const form: unknown = field.getOption("(xdr)");
  if (form === "UUID") return uuid;
  if (form === "CHARS") return chars(field.getOption("(length)"));
  const target = field.resolve().resolvedType;
  if (target instanceof protobuf.Type) return xdrLayoutOf(target);
  const scalar = target ? int32 : SCALARS[field.type];
  if (!scalar) throw new TypeError(`${field.fullName} has the type ${field.type}, which XDR lacks`);
  return scalar;
}

export function xdrLayoutOf(type: protobuf.Type): XdrLayout {
  const fields = type.fieldsArray.toSorted((a, b) => a.id - b.id);
  const isUnion = fields.length > 1 && type.oneofsArray[0]?.fieldsArray.length === fields.length;
  return isUnion ? union(type) : struct(fields);
}
