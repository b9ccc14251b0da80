import fc from "fast-check";
import { expect, test } from "vitest";
import { encodeStreamData, PacketSplitter } from "../src/rpc/packet.js";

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

test.each(["00000000", "0000001b", "02000001"])(
  "the length %s is refused before its bytes are waited for",
  (hex) => {
    expect(() => new PacketSplitter().push(Buffer.from(hex, "hex"))).toThrow(/a packet cannot have/);
  },
);
