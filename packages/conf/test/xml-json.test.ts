import fc from "fast-check";
import { expect, test } from "vitest";
import { formatXml, parseXml, tag, xmlFromJson, xmlToJson } from "../src/index.js";

const toJson = (xml) => JSON.parse(JSON.stringify(xmlToJson(parseXml(xml, "test"))));
const toXml = (json) => formatXml(xmlFromJson(json));

test.each([
  ["<a/>", { a: {} }],
  ["<a> 007 </a>", { a: " 007 " }],
  ["<a x='1'>b<![CDATA[<c>]]></a>", { a: { "@x": "1", "#text": "b<c>" } }],
  ["<a>\n <b>1</b>\n <b>2</b>\n <c/>\n</a>", { a: { b: ["1", "2"], c: {} } }],
  ["<a><b/><c/><b/></a>", { a: { "#content": [{ b: {} }, { c: {} }, { b: {} }] } }],
  ["<a>x<!--y--><b/></a>", { a: { "#content": ["x", { "#comment": "y" }, { b: {} }] } }],
])("%j has a JSON form", (xml, json) => {
  expect(toJson(xml)).toEqual(json);
});

test("any document comes back from JSON as it was", () => {
  const name = fc.constantFrom("a", "b", "x:c", "é", "__proto__", "constructor");
  const text = fc.string({ unit: fc.constantFrom(..."a0 \t\r\n<>&'\"]é😀"), maxLength: 5 });
  const attributes = fc.array(
    fc.tuple(fc.oneof(name, fc.constant("xml:space")), fc.oneof(text, fc.constant("preserve"))),
    { maxLength: 2 },
  );
  const { element } = fc.letrec((tie) => ({
    element: fc
      .tuple(name, attributes, fc.array(tie("node"), { maxLength: 4 }))
      .map(([name, pairs, children]) => tag(name, Object.fromEntries(pairs), children)),
    node: fc.oneof({ maxDepth: 3 }, text, fc.constant({ comment: " note " }), tie("element"), tie("element")),
  }));
  fc.assert(
    fc.property(element, (root) => {
      const xml = formatXml(parseXml(formatXml(root), "test"));
      expect(toXml(toJson(xml))).toBe(xml);
    }),
    { numRuns: 500 },
  );
});

test("numbers and arrays of one are taken too", () => {
  expect(toXml({ a: { "@n": 1, b: [2.5] } })).toBe("<a n='1'>\n  <b>2.5</b>\n</a>\n");
});

test.each([
  [[], /one key/],
  [{ a: {}, b: {} }, /one key/],
  [{ "a><b": {} }, /not an XML name/],
  [{ a: { "@x='1' y": "2" } }, /^invalid argument: \/a has the key .* not an XML name/],
  [{ a: { "#content": [{ "#comment": "--><b/><!--" }] } }, /cannot hold "--"/],
  [{ a: { b: { "@on": true } } }, /\/a\/b\/@on must be the word/],
  [{ a: { b: null } }, /\/a\/b must be a string/],
  [{ a: { b: [[]] } }, /\/a\/b must be a string/],
  [{ a: 2 ** 60 }, /too large/],
  [{ a: "\0" }, /U\+0000/],
  [JSON.parse(`${'{"a":'.repeat(300)}1${"}".repeat(300)}`), /nested more than 256/],
])("JSON that is no definition is refused (%#)", (json, error) => {
  expect(() => xmlFromJson(json)).toThrow(error);
});
