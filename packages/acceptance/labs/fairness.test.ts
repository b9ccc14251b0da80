/** What one client or guest can do to another client's reads, and to the daemon's memory. */
import { randomUUID } from "node:crypto";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import {
  Capabilities,
  CpuModels,
  DomainCallbacks,
  DomainDefinitions,
  DomainDirectory,
  DomainPower,
  DomainStatistics,
  DomainTuning,
  Filters,
  Networks,
  param,
} from "@virtbus/protocol";
import { AGENT, guestXml } from "@virtbus/testkit";
import { describe, expect, test } from "vitest";
import { Bystander, Pipeline, packetOf } from "./bystander.js";

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const copies = (count, item) => Array(count).fill(item);
const joined = (count, make) => times(count, make).join("");
const address = (index) => `10.1.${(index + 2) >> 8}.${(index + 2) & 255}`;
const uuid = randomUUID();
const dom = { name: "big", uuid, id: -1 };
const big = ({ more = "", devices = "" }) =>
  guestXml("big", { more: `<uuid>${uuid}</uuid>${more}`, devices });
const inMetadata = (xml) =>
  big({ more: `<metadata><p:notes xmlns:p='urn:notes'>${xml}</p:notes></metadata>` });
const LONG_TEXT = `<description>${"0123456789".repeat(300_000)}</description>`;

const define = (xml) => packetOf(DomainDefinitions.domainDefineXMLFlags, { xml, flags: 0 });
const compare = (inner) => packetOf(CpuModels.connectCompareCPU, { xml: `<cpu>${inner}</cpu>`, flags: 0 });
const defineNetwork = (inner) =>
  packetOf(Networks.networkDefineXMLFlags, {
    xml: `<network><name>big</name><uuid>${uuid}</uuid>${inner}</network>`,
    flags: 0,
  });

describe("documents past the limits, from a read-only client on 24 connections", () => {
  test.each([
    ["elements", "<a/>".repeat(1_000_000), /20000 elements/],
    ["comments", "<!---->x".repeat(500_000), /20000 elements/],
    ["attributes", `<a ${joined(350_000, (index) => `a${index}='' `)}/>`, /40000 attributes/],
    ["references", "&#65;".repeat(800_000), /250000 references/],
    ["line ends", "\r".repeat(4_000_000), /250000 references/],
    ["nesting", "<a>".repeat(1_000_000), /levels of nesting/],
  ])("%s", async (name, inner, refusal) => {
    await using lab = await Bystander.up();
    await lab.during(name, 200, async () => {
      const answers = await lab.burst(24, copies(2, compare(inner)), `${lab.virtbus.socket}-ro`);
      expect([...answers]).toEqual([expect.stringMatching(refusal)]);
    });
  });
});

describe("documents at the limits, pipelined on several connections", () => {
  const rule = (index) =>
    `<rule action='accept' direction='in'><tcp srcipaddr='${address(index)}' dstportstart='80'/></rule>`;
  const host = (index) => `<host name='h${index}' ip='${address(index)}'/>`;
  const filter = `<filter name='big'><uuid>${uuid}</uuid>${joined(9_900, rule)}</filter>`;
  const pins = joined(255, (index) => `<vcpupin vcpu='${index}' cpuset='${"0-9999,".repeat(960)}0'/>`);
  test.each([
    ["a CPU with long text", () => compare(`<model>qemu64</model><a>${"é123456 89".repeat(370_000)}</a>`)],
    [
      "a CPU with many attributes",
      () => compare(`<model>qemu64</model><a ${joined(39_000, (at) => `a${at}='' `)}/>`),
    ],
    ["metadata", () => define(inMetadata("<a b='' c=''/>".repeat(19_000)))],
    ["unknown elements", () => define(big({ more: "<a b='' c=''/>".repeat(19_000) }))],
    ["a long description", () => define(big({ more: LONG_TEXT }))],
    ["interfaces", () => define(big({ devices: "<interface type='user'/>".repeat(4990) }))],
    ["pins", () => define(big({ more: `<vcpu>255</vcpu><cputune>${pins}</cputune>` }))],
    ["filter rules", () => packetOf(Filters.nwFilterDefineXMLFlags, { xml: filter, flags: 0 })],
    [
      "DHCP hosts",
      () => defineNetwork(`<ip address='10.0.0.1' prefix='8'><dhcp>${joined(19_000, host)}</dhcp></ip>`),
    ],
  ])("%s", async (name, packet) => {
    await using lab = await Bystander.up();
    const packets = copies(2, packet());
    await lab.during(name, 400, async () => expect([...(await lab.burst(6, packets))]).toEqual(["ok"]));
  });
});

describe("many calls", () => {
  test("short calls about a large domain", async () => {
    await using lab = await Bystander.up();
    await lab.burst(1, [define(inMetadata("<a b='' c=''/>".repeat(19_000)))]);
    const read = packetOf(DomainDefinitions.domainGetMetadata, { dom, type: 2, uri: "urn:notes", flags: 0 });
    await lab.during("metadata reads", 300, async () =>
      expect([...(await lab.burst(24, copies(3, read)))]).toEqual(["ok"]),
    );
  });

  test("floods of tiny calls, and long lists", async () => {
    await using lab = await Bystander.up();
    await lab.burst(1, [define(big({}))]);
    const stats = (domains) =>
      packetOf(DomainStatistics.connectGetAllDomainStats, { domains, groups: 0, flags: 0 });
    const tune = (count) =>
      packetOf(DomainTuning.domainSetMemoryParameters, {
        dom,
        params: copies(count, param.ullong("hard_limit", 1 << 20)),
        flags: 0,
      });
    const baseline = (count) =>
      packetOf(CpuModels.connectBaselineCPU, {
        cpus: copies(count, "<cpu><model>qemu64</model></cpu>"),
        flags: 0,
      });
    for (const [name, connections, packets, answer] of [
      ["tiny calls", 24, copies(5000, packetOf(DomainDirectory.connectNumOfDomains, {})), /ok/],
      ["tiny calls to a driver", 200, copies(64, packetOf(Capabilities.connectGetCapabilities, {})), /ok/],
      ["too many parameters", 24, [tune(150_000)], /16384 items/],
      ["many parameters", 24, [tune(2048)], /ok|multiple times/],
      ["many domains", 24, [stats(times(16_000, () => ({ ...dom, uuid: randomUUID() })))], /ok/],
      ["one domain many times", 24, [stats(copies(16_000, dom))], /more than 16 times/],
      ["too many CPUs", 24, [baseline(16_000)], /at most 256/],
      ["many CPUs", 24, [baseline(256)], /ok/],
    ]) {
      await lab.during(name, 200, async () =>
        expect.soft([...(await lab.burst(connections, packets))]).toEqual([expect.stringMatching(answer)]),
      );
    }
  });

  test("over HTTP", async () => {
    await using lab = await Bystander.up();
    const token = await lab.virtbus.command("token", "create", "lab", "--role", "admin").output();
    const headers = { authorization: `Bearer ${token}` };
    const statuses = async (count, path, init) => {
      const one = async () => {
        const response = await fetch(lab.virtbus.httpUrl + path, { headers, ...init });
        await response.arrayBuffer();
        return response.status;
      };
      return [...new Set(await Promise.all(times(count, one)))].sort();
    };
    await statuses(1, "/v1/domains");
    await lab.burst(1, [define(big({}))]);
    const post = (body) => ({ method: "POST", body });
    for (const [name, count, path, init, status] of [
      ["XML past the limits", 48, "/v1/domains", post(inMetadata("<a/>".repeat(1_000_000))), 400],
      [
        "JSON past the limits",
        48,
        "/v1/domains",
        post(JSON.stringify({ domain: { a: copies(1e6, {}) } })),
        413,
      ],
      [
        "JSON with too many elements",
        24,
        "/v1/domains",
        post(JSON.stringify({ domain: { a: copies(63_000, {}) } })),
        400,
      ],
      ["XML at the limits", 12, "/v1/domains", post(inMetadata("<a b='' c=''/>".repeat(19_000))), 200],
      ["definitions as JSON", 24, "/v1/domains/big/definition", {}, 200],
      ["lists", 250, "/v1/domains", {}, 200],
    ]) {
      await lab.during(name, 400, async () =>
        expect.soft(await statuses(count, path, init)).toEqual([status]),
      );
    }
  });
});

describe("a client that does not read", () => {
  const WAIT_MS = 4000;
  const dumps = {
    domain: packetOf(DomainDefinitions.domainGetXMLDesc, { dom, flags: 0 }),
    network: packetOf(Networks.networkGetXMLDesc, { net: dom, flags: 0 }),
  };

  test.each(["domain", "network"])("3 MB documents of a %s, and then reads them all", async (kind) => {
    await using lab = await Bystander.up();
    const metadata = `<metadata><p:a xmlns:p='urn:notes'>${LONG_TEXT}</p:a></metadata>`;
    await lab.burst(1, [define(big({ more: LONG_TEXT })), defineNetwork(metadata)]);
    using client = await Pipeline.open(lab.virtbus.socket);
    await lab.during(`unread ${kind}s`, 48, async () => {
      client.socket.write(Buffer.concat(copies(100, dumps[kind])));
      await sleep(WAIT_MS);
    });
    const answers = new Set();
    await client.read(100, answers);
    expect([...answers]).toEqual(["ok"]);
  });

  test("3 MB documents on 200 connections, of both protocols", async () => {
    await using lab = await Bystander.up();
    await lab.burst(1, [define(big({ more: LONG_TEXT }))]);
    const clients = await Promise.all(times(200, () => Pipeline.open(lab.virtbus.socket)));
    await lab.during("unread on 200 connections", 160, async () => {
      for (const { socket } of clients) socket.write(Buffer.concat(copies(64, dumps.domain)));
      await sleep(WAIT_MS);
    });
    for (const { socket } of clients) socket.destroy();

    const token = await lab.virtbus.command("token", "create", "lab", "--role", "viewer").output();
    await fetch(`${lab.virtbus.httpUrl}/openapi.json`);
    const request = `GET /v1/domains/big HTTP/1.1\r\nHost: lab\r\nAccept: application/xml\r\nAuthorization: Bearer ${token}\r\n\r\n`;
    await lab.during("unread over HTTP", 240, async () => {
      const sockets = times(200, () => connect(new URL(lab.virtbus.httpUrl).port, "127.0.0.1"));
      for (const socket of sockets) socket.on("error", () => {}).write(request.repeat(4));
      await sleep(WAIT_MS);
      for (const socket of sockets) socket.destroy();
    });
  });

  test("events, with many callbacks", async () => {
    await using lab = await Bystander.up();
    await lab.burst(1, [define(big({}))]);
    await lab.virtbus.virsh("start", "big", "--paused");
    const clients = await Promise.all(times(24, () => Pipeline.open(lab.virtbus.socket)));
    const onReboot = packetOf(DomainCallbacks.connectDomainEventRegisterAny, { eventId: 1 });
    for (const client of clients) await client.exchange(copies(100, onReboot));
    await lab.during("unread events", 160, () =>
      lab.burst(1, copies(500, packetOf(DomainPower.domainReset, { dom, flags: 0 }))),
    );
    for (const { socket } of clients) socket.destroy();
  });
});

test("a guest that floods its agent's port and its console", async () => {
  await using lab = await Bystander.up();
  await lab.virtbus.boot("noisy", { devices: AGENT });
  const ask = async (...command) => {
    const errors = [];
    for (let count = 0; count < 3; count++) errors.push(await lab.virtbus.virsh(...command).catch(String));
    return errors.join("\n");
  };
  await using shell = await lab.virtbus.shell("noisy");
  // init would start the agent again, and a port has one user at a time.
  await shell.run(
    "sed -i 's/^exec .*/exec sleep 9999/' /etc/agent; killall qemu-ga; sleep 1; port=$(ls /dev/vport*); exec 7<>$port",
  );

  for (const line of ["", "x", "{"]) {
    await shell.run(
      `yes '${line}' | head -c 60000 > /tmp/lines; while cat /tmp/lines; do :; done >&7 & true`,
    );
    await lab.during(`agent lines '${line}'`, 64, async () =>
      expect(await ask("guestinfo", "noisy")).toMatch(/not responding/),
    );
    await shell.run("kill $!; killall cat; sleep 1");
  }

  const double = "cat /tmp/items /tmp/items > /tmp/more; mv /tmp/more /tmp/items";
  await shell.run(`echo -n '{},' > /tmp/items; for step in $(seq 20); do ${double}; done`);
  await shell.run(`(echo -n '{"return":['; cat /tmp/items; echo '{}]}') > /tmp/huge`);
  const answer = `case $line in *sync*) echo "{\\"return\\":$(echo "$line" | tr -cd 0-9)}";; ?*) cat /tmp/huge;; esac`;
  await shell.run(`while :; do read -r line && ${answer}; done <&7 >&7 & true`);
  await lab.during("huge agent replies", 120, async () =>
    expect(await ask("guestinfo", "noisy", "--user")).toMatch(/more than 64000 JSON values/),
  );
  await shell.run("kill $!; exec 7>&-");

  await lab.during("a port that opens and closes, and a full console", 64, async () => {
    await shell.run('timeout 5 sh -c "while :; do : <$port; echo -n x; done"; timeout 5 yes');
  });
});
