import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import {
  diskXml,
  eventually,
  execute,
  guestXml,
  lacksRoot,
  matchesGolden,
  NetworkNamespace,
  Virtbus,
} from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { WebSocket } from "ws";
import { eventsUntil, Heard, HttpLab } from "./http-lab.js";

const FRIEND = "https://friend.example";
const SCREEN = "<graphics type='vnc'><listen type='none'/></graphics>";

let lab: HttpLab;
const tokens = {};
beforeAll(async () => {
  lab = await HttpLab.up("--http-origin", FRIEND);
  const { admin, virtbus } = lab;
  const pool = { "@type": "dir", name: "it", target: { path: virtbus.scratch.file("pool") } };
  await admin.pools.create({ pool });
  await admin.pools.build("it");
  await admin.pools.start("it");
  const volume = { name: "it", capacity: 1 << 20, target: { format: { "@type": "qcow2" } } };
  const { path } = await admin.pools.volumes("it").create({ volume });
  await admin.domains.create(guestXml("it", { devices: diskXml(path, "qcow2") + SCREEN }));
  await admin.domains.snapshots("it").create({ domainsnapshot: { name: "it" } });
  await admin.domains.start("it");
  await admin.networks.create({ network: { name: "it" } });
  await admin.filters.create({ filter: { "@name": "it" } });
  await admin.filesystemPools.create({ name: "it" });
  await admin.filesystemPools.items("it").create({ name: "it" });
  await lab.run("role", "create", "team", "--allow", "*:*", "--name", "team-*");
  for (const role of ["viewer", "operator", "team"]) tokens[role] = await lab.token(role);
  tokens.admin = lab.adminToken;
});
afterAll(() => lab.virtbus[Symbol.asyncDispose]());

const bearer = (token) => ({ authorization: `Bearer ${token}` });

describe("every declared route", () => {
  // Written out here, and not derived from the permissions that the routes declare.
  const OPEN = ["getHealth", "getOpenApi"];
  const BEYOND_LOOKING = ["openConsole", "openVnc", "getScreenshot", "downloadVolume", "listLogs", "readLog"];
  const OPERATING =
    /^(openConsole|openVnc|getScreenshot|(start|destroy|shutdown|reboot|reset|suspend|resume)Domain)$/;
  const may = {
    viewer: ({ method, operationId }) => method === "GET" && !BEYOND_LOOKING.includes(operationId),
    operator: (route) => may.viewer(route) || OPERATING.test(route.operationId),
    admin: () => true,
  };
  const BODIES = {
    createDomain: guestXml("other"),
    createNetwork: "<network><name>other</name></network>",
    createFilter: "<filter name='other'/>",
    createPool: "<pool type='dir'><name>other</name><target><path>/nonexistent</path></target></pool>",
    createFilesystemPool: '{"name":"other"}',
    createFilesystemItem: '{"name":"other"}',
    updateVolume: '{"capacityBytes":1}',
  };

  const routes = () =>
    Object.entries(lab.openapi.paths).flatMap(([path, methods]) =>
      Object.entries(methods).map(([method, route]) => ({ ...route, path, method: method.toUpperCase() })),
    );

  /** Every object of the lab is named "it". */
  async function statusOf({ method, path, operationId, requestBody, responses }, token, name = "it") {
    const filled = path
      .replace("/hosts/{uuid}", `/hosts/${lab.host}`)
      .replace("/v1/devices/{name}", name === "it" ? "/v1/devices/computer" : "$&")
      .replace("/devices/{id}", "/devices/vda")
      .replace(/\{\w+\}/g, name);
    if (responses[101])
      return lab.upgrade(filled + (/console/.test(path) ? "?force" : ""), token && bearer(token));
    const body = requestBody && (BODIES[operationId] ?? (method === "PATCH" ? "{}" : "<any/>"));
    const response = await lab.send(`${method} ${filled}`, { token, body });
    await response.body?.cancel();
    return response.status;
  }

  const everything = () =>
    Promise.all(
      [
        ["list", "--all"],
        ["dumpxml", "it"],
        ["snapshot-list", "it"],
        ["net-list", "--all"],
        ["pool-list", "--all"],
        ["vol-list", "it"],
      ].map((command) => lab.virtbus.virsh(...command)),
    );

  beforeAll(async () => {
    lab.host = (await lab.admin.hosts.list())[0].uuid;
  });

  test("is in the manual", () => {
    const rows = routes().map(({ method, path, parameters, summary, ...route }) => {
      const query = parameters
        .filter((one) => one.in === "query" && one.name !== "cursor")
        .map(({ name }) => `\`${name}\``);
      const needs = route["x-permission"]
        ? `\`${route["x-permission"]}\``
        : route.security
          ? "Nothing"
          : "A token";
      return `| \`${method} ${path}\` | ${summary} | ${query.join(" ")} | ${needs} |\n`;
    });
    const head = `# HTTP routes

The tests write this page from \`/openapi.json\`, which also describes each parameter and resource.
[HTTP API](http-api.md) has what the routes share. One that takes \`limit\` also takes \`cursor\`.

| Route | Does | Query | Needs |
| --- | --- | --- | --- |
`;
    matchesGolden(new URL("../../../docs/http-routes.md", import.meta.url), head + rows.join(""));
  });

  test("needs a token, but for two", async () => {
    expect(routes().length).toBeGreaterThan(80);
    for (const route of routes())
      expect(await statusOf(route, ""), route.operationId).toBe(OPEN.includes(route.operationId) ? 200 : 401);
  });

  test.each(["viewer", "operator"])("refuses a %s what the role lacks, and changes nothing", async (role) => {
    const before = await everything();
    for (const route of routes().filter((route) => !may[role](route)))
      expect(await statusOf(route, tokens[role]), route.operationId).toBe(403);
    expect(await everything()).toEqual(before);
  });

  test("hides from a limited role all that is beyond its limits", async () => {
    const before = await everything();
    for (const route of routes().filter(({ path, method }) => method !== "GET" || /\{/.test(path))) {
      if (route.path.startsWith("/v1/hosts")) continue;
      expect([403, 404], route.operationId).toContain(await statusOf(route, tokens.team));
    }
    for (const { path, parameters } of routes().filter(({ path }) => !/\{|hosts/.test(path))) {
      if (!parameters.some(({ name }) => name === "cursor")) continue;
      expect(await (await lab.send(`GET ${path}`, { token: tokens.team })).json(), path).toEqual({
        items: [],
        total: 0,
      });
    }
    expect(await everything()).toEqual(before);
  });

  test.each(["viewer", "operator", "admin"])("gives a %s what the role has", async (role) => {
    for (const route of routes().filter(may[role])) {
      // Changes are tried on what is not there, so that they get past the checks and still do no harm.
      const [name, statuses] = route.method === "GET" ? ["it", [200, 101]] : ["none", [201, 404]];
      const expected = route.operationId === "getJob" ? [404] : statuses;
      expect(expected, route.operationId).toContain(await statusOf(route, tokens[role], name));
    }
  });
});

test("a viewer gets no passwords, and its refusals are audited", async () => {
  const viewer = { token: tokens.viewer };
  expect(await lab.problem("GET /v1/domains/it/definition?secrets=true", viewer)).toMatch(
    /^403 VIR_ERR_ACCESS_DENIED .*read_secure/,
  );
  expect(await lab.problem("POST /v1/domains/it/destroy", viewer)).toMatch(
    /^403 .*token:viewer lacks the permission domain:stop/,
  );
  await eventually(async () =>
    expect(await lab.run("logs", "it", "--source", "audit")).toMatch(
      /"token:viewer".*"127.0.0.1".*"DomainDestroyFlags".*access denied/,
    ),
  );
});

test("callers are told who they are and what they may do", async () => {
  const operator = lab.client(tokens.operator);
  const { name, roles, permissions } = await operator.whoami();
  expect([name, roles]).toEqual(["token:operator", ["operator"]]);
  for (const given of [permissions, (await operator.domains.get("it")).permissions])
    expect(["domain:start", "domain:write"].filter((permission) => given.includes(permission))).toEqual([
      "domain:start",
    ]);
});

test("a limited role gets the events and metrics of its own domains alone", async () => {
  const team = lab.client(tokens.team);
  const events = team.events();
  await eventsUntil(events, "stream ready");
  await lab.admin.domains.update("it", { title: "not theirs" });
  await lab.admin.pools.refresh("it");
  await team.domains.create(guestXml('team-"a"\\'));
  expect(await eventsUntil(events, 'team-"a"\\ defined')).toHaveLength(1);
  await events.return();
  const past = team.events({ recent: 100 });
  expect(await eventsUntil(past, "stream ready")).toEqual(['team-"a"\\ defined', "stream ready"]);
  await past.return();
  const metrics = await (await lab.send("GET /metrics", { token: tokens.team })).text();
  expect(metrics).toContain('virtbus_domain_active{domain="team-\\"a\\"\\\\",');
  expect(metrics).not.toMatch(/"it"/);
});

test("only pages of its own origin, or of one that was named, get a WebSocket or an answer", async () => {
  const from = (origin) => lab.upgrade("/v1/domains/it/console?force", { ...bearer(lab.adminToken), origin });
  const statuses = [];
  for (const origin of [lab.url, FRIEND, "https://stranger.example", "http://127.0.0.1:1", "null"])
    statuses.push(await from(origin));
  expect(statuses).toEqual([101, 101, 403, 403, 403]);
  expect(await lab.upgrade(`/v1/domains/it/console?token=${lab.adminToken}`, {})).toBe(401);
  expect(await lab.problem("GET /v1/domains/it/console")).toMatch(/^426 /);

  const allowed = async (origin) => {
    const headers = { origin, "access-control-request-method": "DELETE" };
    return (await lab.send("OPTIONS /v1/domains/it", { token: "", headers })).headers.get(
      "access-control-allow-origin",
    );
  };
  expect([await allowed(FRIEND), await allowed("https://stranger.example")]).toEqual([FRIEND, null]);
});

test("a revoked token loses its events, its console, its screen, its log and its upload", async () => {
  const token = await lab.token("admin", "leaving");
  const client = lab.client(token);
  const events = client.events();
  await eventsUntil(events, "stream ready");
  const terminal = await Heard.open(client.domains.console("it", WebSocket, { force: true }));
  const screen = await Heard.open(client.domains.vnc("it", WebSocket));
  const log = await lab.send("GET /v1/logs/it?follow", { token });
  const volumes = client.pools.volumes("it");
  const { path } = await volumes.create({ volume: { name: "slow", capacity: 4 << 20 } });
  const upload = volumes.upload(
    "slow",
    new ReadableStream({ start: (body) => body.enqueue(Buffer.alloc(1 << 20, "x")) }),
    { inPlace: true },
  );
  const outcomes = Promise.allSettled([eventsUntil(events, "never"), log.text(), upload]);
  await eventually(() => readFileSync(path, "latin1").startsWith("xxxx"));

  await lab.run("token", "revoke", "leaving");
  for (const { closed } of [terminal, screen]) expect(await closed).toMatch(/^4401 .*revoked/);
  expect((await outcomes).map(({ reason }) => reason.status ?? reason.message)).toEqual([
    401,
    "terminated",
    401,
  ]);
});

test("a caller's streams are limited, and those of others are not", async () => {
  const open = (token) => lab.send("GET /v1/events", { token });
  const token = await lab.token("viewer", "greedy");
  const streams = await Promise.all(Array.from({ length: 129 }, () => open(token)));
  expect(
    streams.filter(({ ok }) => !ok).map(({ status, headers }) => [status, headers.get("retry-after")]),
  ).toEqual([[429, "1"]]);
  streams.push(await open(tokens.viewer));
  expect(streams.at(-1).status).toBe(200);
  await Promise.all(streams.map(({ body }) => body.cancel()));
  await eventually(async () => {
    const again = await open(token);
    await again.body.cancel();
    return again.ok;
  });
});

test("pipelined requests are answered in turn", async () => {
  const socket = connect(Number(new URL(lab.url).port), "127.0.0.1");
  const request = (path, more = "") =>
    `GET ${path} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer ${tokens.viewer}\r\n${more}\r\n`;
  socket.write(request("/v1/hosts") + request("/v1/none") + request("/healthz", "Connection: close\r\n"));
  expect(`${Buffer.concat(await socket.toArray())}`.match(/(?<=HTTP\/1.1 )\d+/g)).toEqual([
    "200",
    "404",
    "200",
  ]);
});

test("what is not HTTP is refused, and harms nobody", async () => {
  const socket = connect(Number(new URL(lab.url).port), "127.0.0.1");
  socket.write("\x16\x03\x01 no\r\n\r\n");
  expect(`${await once(socket, "data")}`).toMatch(/^HTTP\/1.1 400/);
  socket.destroy();
  expect(await (await lab.send("GET /healthz", { token: "" })).json()).toEqual({ status: "ok" });
});

test("failed sign-ins are throttled, and good tokens go on working", async () => {
  const statuses = new Set();
  for (let attempt = 0; attempt < 22; attempt++)
    statuses.add((await lab.send("GET /v1/whoami", { token: "vbt_wrong" })).status);
  expect([...statuses]).toEqual([401, 429]);
  expect((await lab.admin.whoami()).name).toBe("token:admin");
});

describe("the address", () => {
  test("must bind if it was asked for, and must be loopback for plain text", async () => {
    await using other = new Virtbus();
    const serving = (address) => other.command("serve", "bus", "gateway", "--http", address).output();
    await expect(serving(lab.url)).rejects.toThrow(/Cannot serve HTTP at .*Address already in use/i);
    await expect(serving("http://0.0.0.0:0")).rejects.toThrow(/plain HTTP is served on loopback only/);
  });

  test.skipIf(lacksRoot("a network namespace"))(
    "is 8470 for the first root, and HTTPS beyond loopback",
    async () => {
      await using network = await NetworkNamespace.create();
      await using first = new Virtbus(network);
      await using second = new Virtbus(network);
      await using secure = new Virtbus(network);
      const serve = ["serve", "bus", "gateway"];
      for (const virtbus of [first, second]) await virtbus.start(...serve);
      expect([first.httpUrl, existsSync(join(second.root, "run/http-url"))]).toEqual([
        "http://127.0.0.1:8470",
        false,
      ]);
      expect(second.log).toMatch(/"warn".*Cannot serve HTTP at 127.0.0.1:8470/);

      await secure.start(...serve, "--http", "0.0.0.0:8471");
      const curl = (...args) => execute(...network.prefix, "curl", "-sS", "--noproxy", "*", ...args);
      const trusting = ["--cacert", join(secure.root, "lib/access/cacert.pem")];
      expect(await curl(...trusting, "https://127.0.0.1:8471/healthz")).toBe('{"status":"ok"}');
      await expect(curl("http://127.0.0.1:8471/healthz")).rejects.toThrow(/Empty reply|reset/);
      const token = await secure.command("token", "create", "t", "--role", "viewer").output();
      const listed = await curl(
        ...trusting,
        "-H",
        `Authorization: Bearer ${token}`,
        "https://127.0.0.1:8471/v1/domains",
      );
      expect(JSON.parse(listed)).toMatchObject({
        status: 503,
        detail: expect.stringMatching(/qemu-driver is not running/),
      });
    },
  );
});
