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

const PLAIN_OBJECTS: protobuf.IConversionOptions = { longs: BigInt, defaults: true, arrays: true };

export function messageType(name: string): protobuf.Type {
  return root.lookupType(name);
}

export function codecOf<Name extends keyof Messages>(name: Name): Codec<Messages[Name]> {
  const type = messageType(name);
  let layout: XdrLayout | undefined;
  const xdr = (): XdrLayout => {
    layout ??= xdrLayoutOf(type);
    return layout;
  };
  // The generator made Messages[Name] from this very type, which is what the casts rely on.
  return {
    name,
    // Without fromObject, a bigint is written as 0.
    encode: (message) => type.encode(type.fromObject(message)).finish(),
    decode: (bytes) => type.toObject(type.decode(bytes), PLAIN_OBJECTS) as Messages[Name],
    writeXdr: (to, message) => xdr().write(to, message),
    readXdr: (from) => xdr().read(from) as Messages[Name],
  };
}
