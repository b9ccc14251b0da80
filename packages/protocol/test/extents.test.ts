import fc from "fast-check";
import { expect, test } from "vitest";
import { ExtentReader, extentHeader } from "../src/extents.js";

const extents = fc.array(fc.oneof(fc.maxSafeNat(), fc.uint8Array({ maxLength: 40 }).map(Buffer.from)));
const encode = (list) =>
  Buffer.concat(
    list.flatMap((one) => (typeof one === "number" ? [extentHeader(one)] : [extentHeader(one), one])),
  );
/** Data byte by byte, so that it does not matter in which pieces it came. */
const flatten = (list) => list.flatMap((one) => (typeof one === "number" ? [{ hole: one }] : [...one]));

test("extents come out as they went in, wherever the stream is cut", () => {
  fc.assert(
    fc.property(extents, fc.array(fc.integer({ min: 1, max: 30 }), { minLength: 1 }), (list, cuts) => {
      const [reader, read, bytes] = [new ExtentReader(), [], encode(list)];
      for (let at = 0, turn = 0; at < bytes.length; at += cuts[turn++ % cuts.length])
        read.push(...reader.push(bytes.subarray(at, at + cuts[turn % cuts.length])));
      expect([flatten(read), reader.complete]).toEqual([flatten(list), true]);
    }),
  );
});

test("a stream is complete only where an extent ends", () => {
  fc.assert(
    fc.property(extents, fc.nat(), (list, place) => {
      const cut = place % (encode(list).length + 1);
      const reader = new ExtentReader();
      reader.push(encode(list).subarray(0, cut));
      expect(reader.complete).toBe(
        cut === 0 || list.some((_, index) => encode(list.slice(0, index + 1)).length === cut),
      );
    }),
  );
});

test("a length that no file can have is refused", () => {
  expect(() => new ExtentReader().push(Buffer.alloc(8, 0xff))).toThrow(/an extent cannot have/);
});
