import { VirtError } from "@virtbus/protocol";
import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeHole, encodePacket, encodeStreamData, PacketSplitter } from "../src/rpc/packet.js";

const header = { program: 1, version: 1, procedure: 2, type: 3, serial: 4, status: 2 };

test("packets come out whole, wherever the stream is cut", () => {
  fc.assert(
    fc.property(
      fc.array(fc.uint8Array().map(Buffer.from)),
      fc.array(fc.integer({ min: 1, max: 70 }), { minLength: 1 }),
      (bodies, cuts) => {
        const splitter = new PacketSplitter();
        const packets = [];
        let rest = Buffer.concat(bodies.map((body) => encodeStreamData(header, body)));
        for (let turn = 0; rest.length > 0; rest = rest.subarray(cuts[turn++ % cuts.length])) {
          packets.push(...splitter.push(rest.subarray(0, cuts[turn % cuts.length])));
        }
        expect(packets).toEqual(bodies.map((body) => ({ header, body })));
      },
    ),
  );
});

test("a stream's data in pieces is the same data, and packets between stay whole", () => {
  const call = { ...header, type: 0, status: 0 };
  fc.assert(
    fc.property(
      fc.array(fc.uint8Array({ maxLength: 200 }).map(Buffer.from)),
      fc.integer({ min: 1, max: 70 }),
      (bodies, size) => {
        const splitter = new PacketSplitter(undefined, true);
        const all = Buffer.concat(
          bodies.flatMap((body) => [
            encodeStreamData(header, body),
            encodePacket(call, (to) => to.uint32(7)),
          ]),
        );
        let seen = "";
        for (let at = 0; at < all.length; at += size)
          for (const { header, body } of splitter.push(all.subarray(at, at + size)))
            seen += header.type === 0 ? `[${body.toString("hex")}]` : body.toString("hex");
        expect(seen).toBe(bodies.map((body) => `${body.toString("hex")}[00000007]`).join(""));
      },
    ),
  );
});

test.each(["00000000", "0000001b", "02000001"])(
  "the length %s is refused before its bytes are waited for",
  (hex) => {
    expect(() => new PacketSplitter().push(Buffer.from(hex, "hex"))).toThrow(/a packet cannot have/);
  },
);

test("any bytes become packets that hold no more than was sent, or are refused with a libvirt error", () => {
  const words = fc.array(fc.oneof(fc.nat(6), fc.integer({ min: 27, max: 44 }), fc.integer()), {
    maxLength: 40,
    size: "max",
  });
  fc.assert(
    fc.property(
      fc.integer({ min: 24, max: 60 }),
      words,
      fc.integer({ min: 1, max: 50 }),
      fc.boolean(),
      (length, rest, size, inPieces) => {
        const bytes = Buffer.from(Int32Array.of(length, ...rest).buffer).swap32();
        const splitter = new PacketSplitter(undefined, inPieces);
        const bodies = [];
        try {
          for (let at = 0; at < bytes.length; at += size)
            bodies.push(...splitter.push(bytes.subarray(at, at + size)).map(({ body }) => body));
          for (const body of bodies) decodeHole(body);
        } catch (error) {
          expect(error).toBeInstanceOf(VirtError);
        }
        expect(Buffer.concat(bodies).length).toBeLessThanOrEqual(Math.max(0, bytes.length - 28));
      },
    ),
    { numRuns: 500 },
  );
});
