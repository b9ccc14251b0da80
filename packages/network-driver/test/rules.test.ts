import { readFileSync } from "node:fs";
import {
  concreteRules,
  filterXml,
  interfaceXml,
  networkXml,
  placeRules,
  unsetVariables,
} from "@virtbus/conf";
import { execute, lacksRoot, matchesGolden, NetworkNamespace, Scratch } from "@virtbus/testkit";
import fc from "fast-check";
import { expect, test } from "vitest";
import { dnsmasqConfig } from "../src/dnsmasq/config.js";
import { parseLeases } from "../src/dnsmasq/leases.js";
import { namedPaths } from "../src/dnsmasq/paths.js";
import { compileFilter } from "../src/filters/compile.js";
import { filterRuleset } from "../src/filters/filter-table.js";
import { STANDARD_FILTERS } from "../src/filters/standard.js";
import { sightingIn } from "../src/learning/frames.js";
import { addressCommands } from "../src/networks/bridge.js";
import { networkRuleset } from "../src/networks/ruleset.js";
import { forwardingRuleset } from "../src/ports/forwarding.js";
import { shapingCommands } from "../src/shaping.js";

const golden = (name) => new URL(`golden/${name}`, import.meta.url);
const network = networkXml.parse(readFileSync(golden("network.xml"), "utf8"));
const lines = (commands) => commands.map((words) => `${words.join(" ")}\n`).join("");

const OWN = {
  all: readFileSync(golden("filter.xml"), "utf8"),
  tagged:
    "<filter name='tagged' chain='vlan-own'><rule action='drop' direction='out'><vlan vlanid='$TAG' encap-protocol='ipv4'/></rule></filter>",
};
const find = (name) => filterXml.parse(OWN[name] ?? STANDARD_FILTERS.get(name)(crypto.randomUUID()));
const VARIABLES = {
  ...{
    MAC: ["52:54:00:00:00:01"],
    IP: ["10.1.0.5", "10.1.0.6"],
    IPV6: ["2001:db8::5"],
    DHCPSERVER: ["10.1.0.1"],
  },
  ...{ GATEWAY_MAC: ["52:54:00:00:00:02"], PEER: ["10.9.0.1", "10.9.0.2"], PORT: ["53", "123"] },
};
const placed = (name, variables = {}) =>
  placeRules(name, new Map(Object.entries({ ...VARIABLES, ...variables })), find);
const compiled = (link, name) => [
  link,
  compileFilter(link, concreteRules(placed(name, name.includes("v6") ? { DHCPSERVER: ["fe80::1"] } : {}))),
];

const { portForwards } = interfaceXml.parse(`<interface type='user'>
  <portForward proto='tcp'><range start='8080' end='8082' to='80'/><range start='8081' exclude='yes'/></portForward>
  <portForward proto='udp' address='198.51.100.1' dev='eth0'><range start='53'/></portForward></interface>`);

const RULESETS = {
  "network.nft": ["inet", networkRuleset(network, "virbr7")],
  "forwards.nft": ["inet", forwardingRuleset([{ address: "10.1.0.50", network, forwards: portForwards }])],
  "filter.nft": ["bridge", filterRuleset(new Map([compiled("tap+0", "all")]))],
};

test.each(Object.keys(RULESETS))("%s is as recorded", (name) => {
  matchesGolden(golden(name), RULESETS[name][1]);
});

test.skipIf(lacksRoot("loading rules"))(
  "the kernel takes every ruleset, and every standard filter",
  async () => {
    await using namespace = await NetworkNamespace.create();
    using scratch = new Scratch();
    const standard = filterRuleset(
      new Map([...STANDARD_FILTERS.keys()].map((name, index) => compiled(`vnet${index}`, name))),
    );
    const tables = [...Object.values(RULESETS), ["bridge", standard]].map(
      ([family, content], index) => `table ${family} t${index} {\n${content}}\n`,
    );
    await namespace.run("nft", "-f", scratch.file("rules", tables.join("")));
    expect((await namespace.run("nft", "list", "tables")).split("\n")).toHaveLength(4);
  },
);

test("dnsmasq's settings are as recorded, keep users' text as text, and pass its own check", async () => {
  using scratch = new Scratch();
  const { settings, fixedLeases } = dnsmasqConfig(network, "virbr7");
  const text = `${[...settings, ...fixedLeases.map((lease) => `dhcp-host=${lease}`)].join("\n")}\n`;
  matchesGolden(golden("dnsmasq.conf"), text);
  expect(text).not.toMatch(/^dhcp-script/m);
  await execute("dnsmasq", "--test", `--conf-file=${scratch.file("conf", text)}`);
});

test("the commands for a bridge and its limits are as recorded", () => {
  const limits = {
    sent: { average: 1000, peak: 2000, burst: 64 },
    received: { average: 500 },
    floors: [{ mac: "52:54:00:00:00:01", floor: 300 }],
  };
  matchesGolden(
    golden("bridge.txt"),
    lines([...addressCommands(network), ...shapingCommands("virbr7", limits)]),
  );
});

test("lists that are walked in step must be of one length, and an item must exist", () => {
  expect(() => concreteRules(placed("all", { PEER: ["10.9.0.1"] }))).toThrow(/Cardinality of list items/);
  expect(unsetVariables(placed("all", { IP: ["10.1.0.5"] }))).toEqual(["IP"]);
});

test("leases of both families are read, and half a line is not", () => {
  const file =
    "0 52:54:00:00:00:01 10.1.0.5 web *\nduid 00:01:00:01:aa\n99 7 2001:db8::5 * 00:03:00:01:52:54:00:00:00:02\n99 52:54:00:00:00:03 10.1.0.6";
  expect(parseLeases(file)).toMatchObject([
    { expires: 0, mac: "52:54:00:00:00:01", address: "10.1.0.5", hostname: "web", clientId: undefined },
    { expires: 99, mac: "52:54:00:00:00:02", address: "2001:db8::5", hostname: undefined, iaid: "7" },
  ]);
});

test("no frame of any content upsets address learning", () => {
  const bytes = fc.uint8Array({ maxLength: 400, size: "max", max: 5 }).map(Buffer.from);
  fc.assert(
    fc.property(bytes, (frame) => {
      frame
        .fill(0, Math.min(6, frame.length), Math.min(12, frame.length))
        .fill(0, Math.min(42, frame.length), Math.min(80, frame.length));
      expect(sightingIn(frame, "00:00:00:00:00:00")?.address ?? "1.1.1.1").toMatch(/^\d+\.\d+\.\d+\.\d+$/);
    }),
    { numRuns: 2000 },
  );
});

test("the paths that a network names are told from its other options", () => {
  const options = [
    "addn-hosts = /a/hosts # ours",
    "conf-dir=/b,*.conf",
    'resolv-file="/c, \\"d"',
    "server=/example/::1",
    "hostsdir=e",
  ];
  const network = {
    ips: [{ tftpRoot: "/tftp" }, {}],
    dnsmasqOptions: { options: options.map((value) => ({ value })) },
  };
  expect(namedPaths(network)).toEqual(["/tftp", "/a/hosts", "/b,*.conf", "/b", '/c, "d', "/e"]);
});
