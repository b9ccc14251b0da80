import { expect, test } from "vitest";
import { ALWAYS_WITHIN_LIMITS, domainXml, parseXml, XML_LIMITS, XmlMeter } from "../src/index.js";

const measure = (xml) => new XmlMeter().addDocument(xml);

test("the meter counts what the parser would find", () => {
  const xml = `<?xml version="1.0"?><d a='>,' b="&lt;"><!-- <x y=''> - --><![CDATA[<x>]]><devices><e><f/></e><e/></devices><g>"&amp;\r</g></d>`;
  expect(measure(xml).size).toEqual({ elements: 9, devices: 2, attributes: 2, specials: 9, levels: 11 });
});

test("a tree measures as its text does", () => {
  const xml = "<a b='1,2'><c d=''>'x'</c><!--e--><f><g/></f></a>";
  expect(new XmlMeter().addTree(parseXml(xml, "t")).size).toEqual(measure(xml).size);
});

test.each([
  ["elements", (count) => `<a>${"<b/>".repeat(count - 1)}</a>`],
  ["elements", (count) => `<a>${"x<!---->".repeat(count - 1)}</a>`],
  ["devices", (count) => `<a><devices>${"<b><c/></b>".repeat(count)}</devices></a>`],
  ["attributes", (count) => `<a${" xmlns:b=''".repeat(count)}/>`],
  ["specials", (count) => `<a>${"&#65;".repeat(count)}</a>`],
  ["specials", (count) => `<a b='${"0,".repeat(count)}1'/>`],
])("the limit on %s is where it is said to be", (part, document) => {
  measure(document(XML_LIMITS[part])).requireWithinLimits();
  expect(() => measure(document(XML_LIMITS[part] + 1)).requireWithinLimits()).toThrow(
    `the document has more than ${XML_LIMITS[part]} `,
  );
});

test("many elements may not also lie deep, and the meter stops once a document is refused", () => {
  const meter = measure("<a>".repeat(200) + "<b/>".repeat(30_000));
  expect(() => meter.requireWithinLimits()).toThrow(/levels of nesting/);
  expect(meter.size.elements).toBeLessThan(2000);
});

test("a short document needs no measuring", () => {
  const room = ALWAYS_WITHIN_LIMITS - 255 * "<a></a>".length;
  expect(measure(`${"<a>".repeat(255)}${"<b/>".repeat(room / 4)}${"</a>".repeat(255)}`).isOver).toBe(false);
});

test("a stored document is not held to the limits", () => {
  const metadata = `<metadata><p:a xmlns:p='urn:p'>${"<b/>".repeat(XML_LIMITS.elements)}</p:a></metadata>`;
  const xml = `<domain type='qemu'><name>a</name><memory>1024</memory><os><type>hvm</type></os>${metadata}</domain>`;
  expect(measure(domainXml.format(domainXml.parseStored(xml))).isOver).toBe(true);
});
