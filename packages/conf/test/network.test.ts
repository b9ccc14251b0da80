import { NetworkSection, NetworkUpdateCommand, param } from "@virtbus/protocol";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import {
  filterXml,
  interfaceXml,
  ipToNumber,
  networkXml,
  numberToIp,
  tunedBandwidth,
  updatedNetwork,
} from "../src/index.js";

const ip = (inner = "") => `<ip address='10.1.0.1' prefix='24'>${inner}</ip>`;
const parse = (inner) => networkXml.parse(`<network><name>n</name>${inner}</network>`);

test("addresses come back the same from their numbers", () => {
  fc.assert(
    fc.property(fc.bigInt(0n, 2n ** 128n - 1n), (value) => ipToNumber(numberToIp(value, "ipv6")) === value),
  );
  fc.assert(fc.property(fc.ipV4(), (address) => numberToIp(ipToNumber(address), "ipv4") === address));
});

test.each([
  ["<forward/>", "nat forwarding requested, but no IP address"],
  [ip("<dhcp><range start='10.2.0.2' end='10.2.0.9'/></dhcp>"), "is not entirely within network 10.1.0.1/24"],
  [ip("<dhcp><range start='10.1.0.9' end='10.1.0.2'/></dhcp>"), "is reversed"],
  [ip("<dhcp><range start='10.1.0.9' end='10.1.0.255'/></dhcp>"), "broadcast address"],
  [ip("<dhcp><host ip='10.1.0.9'/></dhcp>"), "must have mac or name"],
  [ip("<dhcp><host name='a,set:x' ip='10.1.0.9'/></dhcp>"), "Expected a host name"],
  ["<ip address='10.1.0.1' netmask='255.0.255.0'/>", "one valid netmask"],
  ["<ip address='fd00::1' prefix='64'/>", "family 'ipv4' does not fit"],
  [`${ip()}<route address='10.2.0.0' prefix='16' gateway='10.3.0.1'/>`, "unreachable static route gateway"],
  ["<domain name='a&#10;dhcp-script=x'/>", "Expected a DNS name"],
  ["<bridge name='a; b'/>", "Expected a link's name"],
  [`<forward mode='bridge'/><bridge name='br0'/>${ip()}`, "Unsupported <ip> element"],
  ["<bandwidth><inbound average='1' floor='1'/></bandwidth>", "floor attribute is not supported"],
  ["<bandwidth><inbound peak='1'/></bandwidth>", "Missing mandatory average"],
  ["<bandwidth><outbound average='4294967296'/></bandwidth>", "cannot be more than 4294967295"],
])("a network with %s is refused", (inner, message) => {
  expect(() => parse(inner)).toThrow(message);
});

describe.each([
  ["IP_DHCP_HOST", (n, v) => `<host mac='52:54:00:00:00:0${n}' name='h${n}${v}' ip='10.1.0.${n}'/>`],
  [
    "IP_DHCP_RANGE",
    (n, v) => `<range start='10.1.0.${n}0' end='10.1.0.${n}9'><lease expiry='1${v}' unit='hours'/></range>`,
  ],
  [
    "PORTGROUP",
    (n, v) => `<portgroup name='g${n}'><bandwidth><inbound average='1${v}'/></bandwidth></portgroup>`,
  ],
  ["DNS_HOST", (n, v) => `<host ip='10.1.0.${n}'><hostname>h${n}${v}</hostname></host>`],
  ["DNS_TXT", (n, v) => `<txt name='t${n}' value='${v}'/>`],
  ["DNS_SRV", (n, v) => `<srv service='s${n}' protocol='tcp' target='t' port='${v}'/>`],
  ["FORWARD_INTERFACE", (n) => `<interface dev='eth${n}'/>`],
])("the section %s", (section, item) => {
  const base = parse(section === "FORWARD_INTERFACE" ? "<forward mode='vepa'/>" : ip());
  const after = (...changes) =>
    networkXml
      .format(
        changes.reduce(
          (network, [command, xml]) =>
            updatedNetwork(network, {
              command: NetworkUpdateCommand[command],
              section: NetworkSection[section],
              parentIndex: -1,
              xml,
            }),
          base,
        ),
      )
      .replace(/\n */g, "");

  test("can be added to at both ends, modified and deleted from", () => {
    const added = [
      ["ADD_LAST", item(2, 1)],
      ["ADD_LAST", item(3, 1)],
      ["ADD_FIRST", item(4, 1)],
    ];
    expect(after(...added)).toContain(item(4, 1) + item(2, 1) + item(3, 1));
    expect(after(...added, ["MODIFY", item(2, 7)], ["DELETE", item(4, 1)])).toContain(
      `>${item(2, 7)}${item(3, 1)}</`,
    );
  });

  test("refuses a second of the same, and what it does not have", () => {
    expect(() => after(["ADD_LAST", item(2, 1)], ["ADD_FIRST", item(2, 1)])).toThrow(/there is an existing/);
    for (const command of ["MODIFY", "DELETE"])
      expect(() => after([command, item(2, 1)])).toThrow(/couldn't locate a matching/);
  });
});

test("domiftune replaces the direction that it names, and 0 lifts it", () => {
  const before = { inbound: { average: 5, peak: 9 }, outbound: { average: 7 } };
  expect(tunedBandwidth(before, [param.uint("inbound.average", 6)])).toEqual({
    inbound: { average: 6 },
    outbound: { average: 7 },
  });
  expect(
    tunedBandwidth(before, [param.uint("inbound.average", 0), param.uint("outbound.average", 0)]),
  ).toBeUndefined();
  expect(() => tunedBandwidth(before, [param.uint("outbound.floor", 1)])).toThrow(/not supported/);
});

test.each([
  [
    "<interface type='bridge'><source bridge='b'/><bandwidth><inbound floor='1'/></bandwidth></interface>",
    "only for interfaces of type 'network'",
  ],
  ["<interface type='network'/>", "Missing required attribute 'network'"],
  [
    "<interface type='user'><portForward proto='tcp'><range start='1' end='9' to='65530'/></portForward></interface>",
    "run past 65535",
  ],
])("%s is refused", (xml, message) => {
  expect(() => interfaceXml.parse(xml)).toThrow(message);
});

test("a filter keeps the order of its rules and references, and refuses values that are not of their type", () => {
  const filter = (inner, chain = "root") =>
    filterXml.parse(`<filter name='f' chain='${chain}'>${inner}</filter>`);
  const xml = filterXml.format(
    filter(
      "<rule action='drop' direction='in'/><filterref filter='a'/><rule action='accept' direction='in'/>",
    ),
  );
  expect(xml.match(/drop|filterref|accept/g)).toEqual(["drop", "filterref", "accept"]);
  expect(() => filter("<rule action='drop' direction='in'><tcp dstportstart='22 accept'/></rule>")).toThrow(
    /Expected a number below 65536, or a variable/,
  );
  expect(() => filter("", "own")).toThrow(/Invalid chain name 'own'/);
});
