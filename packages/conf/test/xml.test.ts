import { VirtError } from "@virtbus/protocol";
import fc from "fast-check";
import { expect, test } from "vitest";
import { formatXml, isElement, parseXml, textOf } from "../src/index.js";
import { LARGE_DOCUMENT } from "../src/xml/parse.js";

const text = fc.string({ unit: fc.constantFrom(..."a<>&'\" \t\n\r;#]-é\u{1F600}", "&amp;", "]]>", "007") });
const name = fc.constantFrom("a", "é", "p:q", "constructor", "toString", "__proto__", "x-y.z");
const attributes = fc.array(fc.tuple(name, text), { maxLength: 3 }).map((pairs) => new Map(pairs));
const { tree } = fc.letrec((tie) => ({
  tree: fc.record({
    name,
    attributes,
    children: fc.oneof(
      { maxDepth: 3 },
      fc.tuple(text),
      fc.array(tie("tree"), { minLength: 1, maxLength: 3 }),
    ),
  }),
}));

/** Without the white space between elements. */
function essence(element) {
  const children = element.children.filter(isElement);
  return [
    element.name,
    [...element.attributes],
    children.length > 0 ? children.map(essence) : textOf(element),
  ];
}

test("any tree comes back the same from its text", () => {
  fc.assert(
    fc.property(tree, (root) => void expect(essence(parseXml(formatXml(root), "t"))).toEqual(essence(root))),
  );
});

test("a document with any piece cut out or put in is read, or refused with a line and column", () => {
  const piece = fc.constantFrom(
    "",
    "<",
    ">",
    "&",
    "'",
    "</",
    "<!--",
    "<![CDATA[",
    "<?",
    "\0",
    "&#0;",
    "=",
    "<!",
  );
  fc.assert(
    fc.property(tree, fc.nat(), fc.nat(4), piece, (root, at, cut, insert) => {
      const xml = formatXml(root);
      try {
        const parsed = parseXml(
          xml.slice(0, at % xml.length) + insert + xml.slice((at % xml.length) + cut),
          "t",
        );
        expect(essence(parseXml(formatXml(parsed), "t"))).toEqual(essence(parsed));
      } catch (error) {
        expect(error).toBeInstanceOf(VirtError);
        expect(error.message).toMatch(/line \d+, column \d+$/);
      }
    }),
    { numRuns: 1000 },
  );
});

test("a byte-order mark, CRLF, a declaration, comments, CDATA and references change nothing", () => {
  const odd =
    '\uFEFF<?xml version="1.0"?>\r\n<!-- c --><a  b = "&#65;&#x42;\r\n" ><?pi x?>x<!-- c --><![CDATA[<&amp;]]>&lt;\r\n</a >\r\n';
  expect(essence(parseXml(odd, "t"))).toEqual(["a", [["b", "AB "]], "x<&amp;<\n"]);
});

test("a large document gets the same tree as a small one", () => {
  const spelled = fc.constantFrom(
    "<!-- c -->",
    "<![CDATA[<&]]>",
    "<?pi x?>",
    "&#13;&lt;",
    "\r\n",
    "<b c='\t\n&#10;'/>",
  );
  const padding = " ".repeat(LARGE_DOCUMENT);
  fc.assert(
    fc.property(tree, fc.array(spelled), (root, more) => {
      const xml = `<!--a--><r>${more.join("t")}${formatXml(root)}</r>`;
      expect(parseXml(xml + padding, "t")).toEqual(parseXml(xml, "t"));
    }),
    { numRuns: 50 },
  );
});

test("text among elements keeps its white space", () => {
  const xml = "<a>one <b> <c/> </b> two<!-- note --></a>\n";
  expect(formatXml(parseXml(xml, "t"))).toBe(xml);
});

test.each([
  ["<a>\n<b></a>", "Opening and ending tag mismatch: <b> is open at line 2, column 7"],
  ["<a/>\n<b/>", "only one root at line 2"],
  ["<a b='<'/>", "line 1, column 7"],
  ["<a>&nbsp;</a>", "undefined entity"],
  ["<a b='1' b='2'/>", "duplicate attribute"],
  ["", "must contain a root element"],
  ['<!DOCTYPE a [<!ENTITY e SYSTEM "file:///etc/passwd">]><a>&e;</a>', "a DOCTYPE is not allowed"],
])("%j is refused", (xml, message) => {
  expect(() => parseXml(xml, "t")).toThrow(message);
});

test("the limits of size and depth are where they are said to be", () => {
  const nested = (depth) => "<a>".repeat(depth) + "</a>".repeat(depth);
  expect(parseXml(nested(256), "t").name).toBe("a");
  expect(() => parseXml(nested(257), "t")).toThrow(/more than 256 deep/);
  expect(() => parseXml(`<a>${"x".repeat(32 << 20)}</a>`, "t")).toThrow(
    /larger than 4 MiB as given, or than 32 MiB/,
  );
});
