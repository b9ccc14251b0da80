import protobuf from "protobufjs/light.js";
import type { Messages } from "./generated/messages.js";
import { schema } from "./generated/schema.js";
import type { XdrReader, XdrWriter } from "./xdr.js";
import { type XdrLayout, xdrLayoutOf } from "./xdr-layout.js";

/** Both encodings of one message: protobuf for the bus, and XDR for libvirt's clients. */
export interface Codec<T> {
  readonly name: string;
  encode(message: T): Uint8Array;
  decode(bytes: Uint8Array): T;
  writeXdr(to: XdrWriter, message: T): void;
  readXdr(from: XdrReader): T;
}

const root: protobuf.Root = protobuf.Root.fromJSON(JSON.parse(schema));

const LENGTH_DELIMITED = 2;
const PLAIN_OBJECTS: protobuf.IConversionOptions = { longs: BigInt, defaults: true, arrays: true };

export function messageType(name: string): protobuf.Type {
  return root.lookupType(name);
}

type Protobuf = Pick<Codec<object>, "encode" | "decode">;

function whole(type: protobuf.Type): Protobuf {
  return {
    // Without fromObject, a bigint is written as 0.
    encode: (message) => type.encode(type.fromObject(message)).finish(),
    decode: (bytes) => type.toObject(type.decode(bytes), PLAIN_OBJECTS),
  };
}

/** For a message that is only a list. The library's copy of each item dies young, and is no work for the collector. */
function itemByItem({ id, name }: protobuf.Field, item: protobuf.Type): Protobuf {
  const tag = (id << 3) | LENGTH_DELIMITED;
  return {
    encode(message) {
      const writer = protobuf.Writer.create();
      for (const one of Reflect.get(message, name) ?? [])
        item.encode(item.fromObject(one), writer.uint32(tag).fork()).ldelim();
      return writer.finish();
    },
    decode(bytes) {
      const [reader, items] = [protobuf.Reader.create(bytes), [] as object[]];
      while (reader.pos < reader.len) {
        const next = reader.uint32();
        if (next === tag) items.push(item.toObject(item.decode(reader, reader.uint32()), PLAIN_OBJECTS));
        else reader.skipType(next & 7);
      }
      return { [name]: items };
    },
  };
}

function protobufOf(type: protobuf.Type): Protobuf {
  const [field, other] = type.fieldsArray;
  const item = field?.repeated && !other && field.resolve().resolvedType;
  return field && item instanceof protobuf.Type ? itemByItem(field, item) : whole(type);
}

export function codecOf<Name extends keyof Messages>(name: Name): Codec<Messages[Name]> {
  const type = messageType(name);
  const { encode, decode } = protobufOf(type);
  let layout: XdrLayout | undefined;
  const xdr = (): XdrLayout => {
    layout ??= xdrLayoutOf(type);
    return layout;
  };
  // The generator made Messages[Name] from this very type, which is what the casts rely on.
  return {
    name,
    encode,
    decode: decode as Codec<Messages[Name]>["decode"],
    writeXdr: (to, message) => xdr().write(to, message),
    readXdr: (from) => xdr().read(from) as Messages[Name],
  };
}
