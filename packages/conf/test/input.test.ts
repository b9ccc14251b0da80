import { readFileSync } from "node:fs";
import { VirtError } from "@virtbus/protocol";
import fc from "fast-check";
import { expect, test } from "vitest";
import {
  childrenOf,
  decodeDocument,
  domainXml,
  filterXml,
  formatXml,
  MAX_XML_BYTES,
  networkXml,
  parseXml,
  poolXml,
  secretXml,
  textOf,
} from "../src/index.js";

const UUID = "<uuid>0a1b2c3d-4e5f-4a6b-8c7d-9e0f1a2b3c4d</uuid>";
const MAC = "52:54:00:ab:cd:ef";
const SAMPLES = [
  [domainXml, readFileSync(new URL("golden/minimal.q35.xml", import.meta.url), "utf8")],
  [
    domainXml,
    `<domain type='lxc'><name>é &amp; "</name>${UUID}<memory>1024</memory><os><type>exe</type><init>/i</init></os><devices><interface type='network'><mac address='${MAC}'/><source network='n'/></interface><console type='pty'/></devices></domain>`,
  ],
  [
    networkXml,
    `<network><name>é</name>${UUID}<forward mode='nat'/><mac address='${MAC}'/><ip address='10.0.0.1' prefix='24'><dhcp><range start='10.0.0.2' end='10.0.0.9'/><host mac='${MAC}' ip='10.0.0.20'/></dhcp></ip></network>`,
  ],
  [
    poolXml,
    `<pool type='dir'><name>é</name>${UUID}<target><path>/a b</path><permissions><mode>0750</mode></permissions></target></pool>`,
  ],
  [
    filterXml,
    `<filter name='é'>${UUID}<rule action='drop' direction='in'><mac srcmacaddr='${MAC}'/></rule></filter>`,
  ],
  [
    secretXml,
    `<secret private='yes'>${UUID}<description>é</description><usage type='ceph'><name>c</name></usage></secret>`,
  ],
];

/** Among these children the order means something, as it does among those of one name. */
const ORDERED = ["filter"];

/** The same document, with every choice that XML leaves to its writer made by `pick`. */
function respelled(element, pick) {
  const cased = (text) => (/^[\da-f:-]{17,36}$/.test(text) ? pick(text, text.toUpperCase()) : text);
  const referenced = (text) =>
    text.replace(/./gsu, (one) =>
      pick(/[<&'"]/.test(one) ? `&#${one.codePointAt(0)};` : one, `&#x${one.codePointAt(0).toString(16)};`),
    );
  const gap = () => pick("", " ", "\r\n\t", "<!-- <a> & -->");
  const attributes = [...element.attributes].map(([name, value]) => {
    const quote = pick("'", '"');
    return `${pick(" ", "\r\n")}${name}${pick("=", " = ")}${quote}${referenced(cased(value))}${quote}`;
  });
  const children = childrenOf(element);
  const ranks = new Map(
    children.map(({ name }) => [name, ORDERED.includes(element.name) ? 0 : pick(0, 1, 2, 3)]),
  );
  const text = cased(textOf(element));
  const content =
    children.length > 0
      ? children
          .toSorted((one, other) => ranks.get(one.name) - ranks.get(other.name))
          .map((child) => gap() + respelled(child, pick))
          .join("")
      : pick(`<![CDATA[${text}]]>`, `${referenced(text.slice(0, 1))}<!--x-->${referenced(text.slice(1))}`);
  return `<${element.name}${pick(attributes, attributes.toReversed()).join("")}>${content}</${element.name}>`;
}

const ENCODINGS = [
  (xml) => Buffer.from(xml),
  (xml) => Buffer.from(`\uFEFF<?xml version="1.0" encoding="UTF-8"?>\r\n${xml}\r\n`),
  (xml) => Buffer.from(`\uFEFF${xml}`, "utf16le"),
  (xml) => Buffer.from(`<?xml version='1.0' encoding='UTF-16'?>${xml}`, "utf16le").swap16(),
  (xml) => Buffer.from(`<?xml version='1.0' encoding='ISO-8859-1'?>${xml}`, "latin1"),
];

const sample = fc.constantFrom(...SAMPLES);

test("a definition means the same however it is spelled, ordered and encoded", () => {
  fc.assert(
    fc.property(sample, fc.infiniteStream(fc.noBias(fc.nat(59))), ([format, xml], choices) => {
      const pick = (...ways) => ways[choices.next().value % ways.length];
      const bytes = pick(...ENCODINGS)(respelled(parseXml(xml, "t"), pick));
      expect(format.format(format.parse(decodeDocument(bytes)))).toBe(format.format(format.parse(xml)));
    }),
    { numRuns: 30 },
  );
});

test("a definition with any part removed, repeated or given an odd value is refused with a libvirt error, or is stable", () => {
  const odd = fc.constantFrom(
    "",
    " ",
    "-1",
    "0",
    "1e9",
    "9".repeat(30),
    "0x",
    "__proto__",
    "constructor",
    "::",
    "$",
    "é/..",
  );
  const all = (element) => [element, ...childrenOf(element).flatMap(all)];
  fc.assert(
    fc.property(sample, fc.noBias(fc.nat(999)), fc.nat(4), odd, ([format, xml], at, harm, value) => {
      const root = parseXml(xml, "t");
      const element = all(root)[at % all(root).length];
      const key = [...element.attributes.keys()].at(at % 2 ? 0 : -1) ?? "type";
      [
        () => element.attributes.set(key, value),
        () => element.attributes.delete(key),
        () => element.children.splice(0, Number.POSITIVE_INFINITY, value),
        () => element.children.push(...childrenOf(element)),
        () => element.children.splice(at % 7, 2),
      ][harm]();
      let stored: string;
      try {
        stored = format.format(format.parse(formatXml(root)));
      } catch (error) {
        return void expect(error).toBeInstanceOf(VirtError);
      }
      expect(format.format(format.parse(stored))).toBe(stored);
    }),
    { numRuns: 100 },
  );
});

test("a document that grew past 4 MiB when it was formatted opens again, and one that could not is refused", () => {
  const grown = `<secret><!--${" ".repeat(MAX_XML_BYTES)}--><description>d</description></secret>`;
  const secret = secretXml.parseStored(grown);
  expect(secret.description).toBe("d");
  expect(() => secretXml.format({ ...secret, description: "x".repeat(32 << 20) })).toThrow(
    /32 MiB as formatted/,
  );
});
