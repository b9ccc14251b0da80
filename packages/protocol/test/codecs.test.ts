import fc from "fast-check";
import protobuf from "protobufjs/light.js";
import { describe, expect, test } from "vitest";
import { codecOf, messageType, param, services, VirtError, XdrReader, XdrWriter } from "../src/index.js";

const text = fc.string({ unit: "grapheme" }).filter((value) => !value.includes("\0"));

const SCALARS = {
  bool: fc.boolean(),
  bytes: fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  double: fc.double({ noNaN: true }),
  int32: fc.integer(),
  uint32: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
  int64: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
  uint64: fc.bigInt(0n, 2n ** 64n - 1n),
  string: text,
};

function valueOfField(field) {
  const form = field.getOption("(xdr)");
  if (form === "UUID") return fc.uuid();
  if (form === "CHARS") return fc.string({ maxLength: 31 });
  const target = field.resolve().resolvedType;
  return target instanceof protobuf.Type ? messageOf(target) : (SCALARS[field.type] ?? fc.constant(0));
}

/** Any value of a message, made from its declaration. */
function messageOf(type) {
  const fields = type.fieldsArray.filter((field) => field.getOption("(xdr)") !== "BUS_ONLY");
  const plain = { noNullPrototype: true };
  if (type.name === "TypedValue")
    return fc.oneof(...fields.map((field) => fc.record({ [field.name]: valueOfField(field) }, plain)));
  const model = fields.map((field) => [
    field.name,
    field.repeated ? fc.array(valueOfField(field), { maxLength: 3 }) : valueOfField(field),
  ]);
  const requiredKeys = fields.filter((field) => !field.partOf).map((field) => field.name);
  return fc.record(Object.fromEntries(model), { ...plain, requiredKeys });
}

function toXdr(codec, message) {
  const writer = new XdrWriter();
  codec.writeXdr(writer, message);
  return writer.finish();
}

const onTheWire = Object.values(services)
  .flatMap((service) => Object.values(service))
  .filter((call) => call.procedure)
  .flatMap((call) => [call.request.name, call.reply.name]);

describe.each([...new Set(onTheWire)])("%s", (name) => {
  const codec = codecOf(name);

  test("comes back the same from XDR and from protobuf", () => {
    fc.assert(
      fc.property(messageOf(messageType(name)), (message) => {
        const reader = new XdrReader(toXdr(codec, message));
        expect(codec.readXdr(reader)).toEqual(message);
        expect(reader.remaining).toBe(0);
        expect(codec.decode(codec.encode(message))).toEqual(message);
      }),
      { numRuns: 25 },
    );
  });

  test("is read from any bytes, or refused with a libvirt error", () => {
    const words = fc.array(fc.oneof(fc.nat(8), fc.integer()), { maxLength: 24 });
    fc.assert(
      fc.property(words, (values) => {
        try {
          codec.readXdr(new XdrReader(Buffer.from(Int32Array.from(values).buffer).swap32()));
        } catch (error) {
          expect(error).toBeInstanceOf(VirtError);
        }
      }),
      { numRuns: 50 },
    );
  });
});

test("XDR is laid out as libvirt's clients expect", () => {
  const dom = { name: "é", uuid: "00112233-4455-6677-8899-aabbccddeeff", id: -1 };
  const stats = { dom, params: [param.ullong("t", 2n ** 63n + 1n)] };
  expect(toXdr(codecOf("DomainStats"), stats).toString("hex")).toBe(
    [
      "00000002c3a90000",
      "00112233445566778899aabbccddeeff",
      "ffffffff",
      "00000001",
      "0000000174000000",
      "00000004",
      "8000000000000001",
    ].join(""),
  );
});

test.each(["00000002ff410000", "0000000241000000"])("the string %s is refused rather than changed", (hex) => {
  expect(() => new XdrReader(Buffer.from(hex, "hex")).string()).toThrow(/UTF-8 without NUL/);
});

test("a message that is only a list has protobuf's own bytes, and skips a field of a later release", () => {
  const [codec, type] = [codecOf("AllStatsReply"), messageType("AllStatsReply")];
  fc.assert(
    fc.property(messageOf(type), (message) => {
      const bytes = Buffer.from(codec.encode(message));
      expect(bytes).toEqual(Buffer.from(type.encode(type.fromObject(message)).finish()));
      expect(codec.decode(Buffer.concat([Buffer.from("1007", "hex"), bytes]))).toEqual(message);
    }),
    { numRuns: 25 },
  );
});
