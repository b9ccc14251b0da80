import { readFileSync } from "node:fs";
import { hostInterfaceXml } from "@virtbus/conf";
import { escapeXml, fitsSchema, matchesGolden } from "@virtbus/testkit";
import fc from "fast-check";
import { expect, test } from "vitest";
import { BUILDING, CONNECTING } from "../src/links/commands.js";
import { parseLinks } from "../src/links/reports.js";
import { startOrder } from "../src/upkeep.js";
import { requireSupported, started } from "../src/wanted.js";

const golden = (name) => new URL(`golden/${name}`, import.meta.url);
const parse = (type, name, content = "") =>
  hostInterfaceXml.parse(`<interface type='${type}' name='${name}'>${content}</interface>`);
const report = (ifname) => ({ ifindex: 2, ifname, flags: [], mtu: 1500 });

test.each(["bridge", "bond", "vlan"])(
  "a %s is written as it was read, and started by these commands",
  async (name) => {
    const xml = readFileSync(golden(`${name}.xml`), "utf8");
    const definition = hostInterfaceXml.parse(xml);
    expect(hostInterfaceXml.format(definition)).toBe(xml);
    await fitsSchema(xml, "interface");

    const cards = parseLinks(JSON.stringify([report("e0"), report("e1"), report("e2")]), []);
    const wanted = started(definition, cards, (link) => link);
    const [remove, create, ...rest] = new Set([...BUILDING, ...CONNECTING]);
    const made = new Map(
      [...wanted].map(([key, link]) => [
        key,
        cards.get(key) ?? { ...cards.get("e1"), name: key, type: link.type, settings: link.settings },
      ]),
    );
    const commands = [
      remove(cards, wanted),
      create(cards, wanted),
      ...rest.map((stage) => stage(made, wanted)),
    ];
    matchesGolden(
      golden(`${name}.ip`),
      commands
        .flat()
        .map((words) => `${words.join(" ")}\n`)
        .join(""),
    );
  },
);

const v4 = (content) => `<protocol family='ipv4'>${content}</protocol>`;
const card = "<interface type='ethernet' name='e0'/>";

test.each([
  ["ethernet", "sixteen-letters!", "", /1 to 15 bytes/],
  ["ethernet", "éééééééé", "", /1 to 15 bytes/],
  ["ethernet", "e0:1", "", /link's name/],
  ["ethernet", "../e0", "", /link's name/],
  ["bridge", "br%d", "<bridge/>", /link's name/],
  ["bridge", "all", "<bridge/>", /link's name/],
  ["bridge", "br0", "", /Missing required element 'bridge'/],
  ["bridge", "br0", `<bridge>${card}${card}</bridge>`, /'e0' is named twice/],
  ["bridge", "br0", "<bridge delay='-1'/>", /number of seconds/],
  ["vlan", "v", "<vlan tag='4095'><interface name='e0'/></vlan>", /0 to 4094/],
  ["vlan", "v", "<vlan tag='1'><interface name='v'/></vlan>", /cannot be on 'v'/],
  ["bond", "b", "<bond/>", /has no interfaces/],
  ["bond", "b", "<bond><miimon freq='1'/><arpmon interval='1' target='10.0.0.1'/></bond>", /not both/],
  ["ethernet", "e0", v4("<ip address='fd00::1'/>"), /not an ipv4 address/],
  ["ethernet", "e0", v4("<ip address='10.0.0.1' prefix='33'/>"), /more than 32/],
  ["ethernet", "e0", v4("") + v4(""), /given twice/],
  ["ethernet", "e0", v4("<dhcp peerdns='yes'/>"), /never changes the host's resolver/],
  ["ethernet", "e*", v4("<dhcp/>"), /DHCP needs a name without/],
  ["ethernet", "e0", "<bridge/>", /does not support \/interface\/bridge/],
])("%s '%s' with %s is refused", (type, name, content, message) => {
  expect(() => requireSupported(parse(type, name, content), "CONFIG_UNSUPPORTED")).toThrow(message);
});

test("every name of printable ASCII that the kernel takes survives XML", () => {
  const names = fc
    .stringMatching(/^[!-$&-.0-9;-~]{1,15}$/)
    .filter((name) => !/^(\.\.?|all|default)$/.test(name));
  fc.assert(
    fc.property(names, (name) => {
      const xml = hostInterfaceXml.format(parse("ethernet", escapeXml(name)));
      expect(hostInterfaceXml.parse(xml).name).toBe(name);
    }),
  );
});

test("a link whose name ip prints as broken JSON does not hide the others", () => {
  const json = JSON.stringify([report("odd"), report("e0")]).replace("odd", "a\x01b");
  expect([...parseLinks(json, []).keys()]).toEqual(["a\x01b", "e0"]);
});

test("at boot an interface starts after what it stands on, and members start with their bridge", () => {
  const boot = "<start mode='onboot'/>";
  const definitions = [
    parse("vlan", "a", `${boot}<vlan tag='1'><interface name='b'/></vlan>`),
    parse("vlan", "b", `${boot}<vlan tag='2'><interface name='e0'/></vlan>`),
    parse("ethernet", "e0", boot),
    parse("ethernet", "e1"),
    parse("bridge", "z", `${boot}<bridge>${card}</bridge>`),
  ];
  expect(startOrder(definitions).map(({ name }) => name)).toEqual(["z", "b", "a"]);
});
