import { newSeed } from "@virtbus/bus";
import fc from "fast-check";
import { expect, test } from "vitest";
import { formatToken, parseToken } from "../src/token.js";

const text = fc.string({ unit: "binary" });
const invitation = fc.record({
  ...{ id: fc.uuid(), keeper: fc.uuid(), servers: fc.array(text, { minLength: 1 }), ca: text },
  ...{ seed: fc.constant(newSeed()), expires: fc.integer({ min: 0, max: 8e15 }) },
});

test("a token is one word for a shell, and gives back its invitation", () => {
  fc.assert(
    fc.property(invitation, (one) => {
      expect(formatToken(one)).toMatch(/^[\w.-]+$/);
      expect(parseToken(` ${formatToken(one)}\r\n`)).toEqual(one);
    }),
  );
});

test("one that was cut short is refused, without being repeated in the error", () => {
  fc.assert(
    fc.property(invitation, fc.nat(), (one, at) => {
      const token = formatToken(one);
      expect(() => parseToken(token.slice(0, at % token.length))).toThrow(
        /^invalid argument: that is not a whole token as 'virtbus cluster invite' prints it$/,
      );
    }),
  );
});
