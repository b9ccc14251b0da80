import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import {
  CHECKOUT,
  containerRoot,
  containerXml,
  diskXml,
  eventually,
  execute,
  guestXml,
  lacksRoot,
  Started,
} from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { WebSocket } from "ws";
import { eventsUntil, Heard, HttpLab } from "./http-lab.js";

let lab: HttpLab;
beforeAll(async () => {
  lab = await HttpLab.up();
});
afterAll(() => lab.virtbus[Symbol.asyncDispose]());

const file = (name, content?) => lab.virtbus.scratch.file(name, content);
const names = (items) => items.map(({ name }) => name);
const XML = { "content-type": "application/xml" };

describe("definitions", () => {
  test("go in and out as XML or JSON, and lose nothing either way", async () => {
    const { domains } = lab.admin;
    const name = `<img onerror="x">&'é%2F?#`;
    const more = `<metadata><a:n xmlns:a="urn:a">one <a:b/><!-- c --> two</a:n></metadata><unknown x='1'/>`;
    const response = await lab.send("POST /v1/domains", { headers: XML, body: guestXml(name, { more }) });
    const { uuid } = await response.json();
    expect([response.status, response.headers.get("location")]).toEqual([201, `/v1/domains/${uuid}`]);
    const xml = await domains.xml(name);
    expect(xml.trim()).toBe(await lab.virtbus.virsh("dumpxml", uuid));
    expect(
      await (await lab.send(`GET /v1/domains/${uuid}`, { headers: { accept: "application/xml" } })).text(),
    ).toBe(xml);

    const json = await domains.definition(uuid);
    expect(json.domain).toMatchObject({
      "@type": "qemu",
      name,
      memory: { "@unit": "KiB", "#text": "32768" },
    });
    await domains.delete(uuid);
    await domains.create(json);
    expect(await domains.xml(uuid)).toBe(xml);
    expect((await lab.send("POST /v1/domains", { body: JSON.stringify(json) })).status).toBe(200);

    expect(await domains.redefine(uuid, guestXml(name, { more: "<title>new</title>" }))).toMatchObject({
      uuid,
      title: "new",
    });
    await expect(
      domains.redefine(uuid, guestXml(name, { more: `<uuid>${"1".repeat(32)}</uuid>` })),
    ).rejects.toMatchObject({ status: 400 });
    await expect(domains.create(guestXml(name))).rejects.toMatchObject({ status: 409, code: 9 });
    await domains.delete(uuid);
  });

  test.each([
    ["UTF-8 with a mark", "application/xml", (xml) => Buffer.from(`\uFEFF${xml}`)],
    [
      "UTF-16",
      "text/xml",
      (xml) => Buffer.from(`\uFEFF<?xml version="1.0" encoding="UTF-16"?>${xml}`, "utf16le"),
    ],
    [
      "Latin-1",
      "application/x-www-form-urlencoded",
      (xml) => Buffer.from(`<?xml version="1.0" encoding="ISO-8859-1"?>${xml}`, "latin1"),
    ],
  ])("are read in %s", async (_, type, encode) => {
    await lab.send("POST /v1/domains", { headers: { "content-type": type }, body: encode(guestXml("café")) });
    expect(await lab.virtbus.virsh("undefine", "café")).toMatch(/^$/);
  });

  test("are not kept if the start that came with them fails", async () => {
    const xml = guestXml("lost", {
      devices: "<interface type='network'><source network='none'/></interface>",
    });
    await expect(lab.admin.domains.create(xml, { start: true })).rejects.toMatchObject({
      status: 409,
      code: 43,
    });
    await expect(lab.admin.domains.get("lost")).rejects.toMatchObject({ status: 404, code: 42 });
  });
});

test.each([
  ["GET /v1/nothing", {}, /^404 .* there is no route \/v1\/nothing/],
  ["PUT /v1/domains", {}, /^405 .* takes GET, POST, and not PUT/],
  ["GET /v1/domains/%zz", {}, /^400 VIR_ERR_INVALID_ARG/],
  ["GET /v1/domains?limit=0", {}, /^400 .* 'limit' is wrong/],
  ["GET /v1/domains?limit=1&limit=2", {}, /^400 .* 'limit' is wrong/],
  ["GET /v1/domains?stat=running", {}, /^400 .* there is no query parameter 'stat'/],
  ["GET /v1/domains?cursor=x", {}, /^400 .* cursor/],
  ["GET /v1/networks/none", {}, /^404 VIR_ERR_NO_NETWORK Network not found/],
  ["GET /v1/hosts/none", {}, /^404 .* no host/],
  ["GET /v1/logs/..%2F..%2Fnone", {}, /^400 .* cannot contain/],
  ["POST /v1/domains", {}, /^400 .* must be a definition/],
  ["POST /v1/domains", { body: "<domain>" }, /^400 VIR_ERR_XML_DETAIL .* line 1/],
  ["POST /v1/domains", { body: '{"passwd": secret}' }, /^400 .* not valid JSON$/],
  ["POST /v1/domains", { body: '{"domain":{"a b=\'c\'":{}}}' }, /^400 .* not an XML name/],
  ["POST /v1/domains", { body: Buffer.from("<a>é</a>", "latin1") }, /^400 .* not valid UTF-8/],
  ["POST /v1/domains", { body: "a: b", headers: { "content-type": "application/yaml" } }, /^415 /],
  ["POST /v1/domains", { body: " ".repeat(5 << 20) }, /^413 .* 4 MiB/],
  ["POST /v1/domains", { body: new Blob([" ".repeat(5 << 20)]).stream() }, /^413 .* 4 MiB/],
  ["POST /v1/filesystem-pools", { body: "{}" }, /^400 .* the field 'name' is missing/],
  ["PATCH /v1/domains/any", { body: '{"memory":1}' }, /^400 .* there is no field 'memory'/],
])("%s says what is wrong with it (%#)", async (line, options, expected) => {
  expect(await lab.problem(line, options)).toMatch(expected);
});

test("a client that offers to upgrade to HTTP/2 still has its body read", async () => {
  const curl = ["curl", "-s", "--http2", "-H", `Authorization: Bearer ${lab.adminToken}`];
  const made = await execute(...curl, "-d", "<filter name='by-curl'/>", `${lab.url}/v1/filters`);
  expect(JSON.parse(made).name).toBe("by-curl");
});

test("pages neither skip nor repeat while objects come and go", async () => {
  const { domains } = lab.admin;
  for (const name of ["p1", "p2", "p3"]) await domains.create(guestXml(name));
  const first = await domains.page({ limit: 2 });
  await domains.delete("p1");
  await domains.create(guestXml("p4"));
  const second = await domains.page({ limit: 2, cursor: first.next });
  expect([names(first.items), first.total, names(second.items), second.next]).toEqual([
    ["p1", "p2"],
    3,
    ["p3", "p4"],
    undefined,
  ]);
});

describe("a virtual machine", () => {
  const state = async (action) => {
    const { state, reason } = await lab.admin.domains.act("vm", action);
    expect(await lab.virtbus.virsh("domstate", "vm")).toBe(state.replace("shutoff", "shut off"));
    return `${state} ${reason}`;
  };
  beforeAll(async () => {
    await execute("qemu-img", "create", "-f", "qcow2", file("vm.qcow2"), "8M");
    const devices = `${diskXml(file("vm.qcow2"), "qcow2")}<graphics type='vnc' passwd='hidden'><listen type='none'/></graphics>`;
    await lab.admin.domains.create(guestXml("unnamed", { devices }));
  });

  test("is changed while it is off", async () => {
    const changes = { name: "vm", title: "A & B", autostart: true, memoryBytes: 48 << 20, vcpus: 2 };
    expect(await lab.admin.domains.update("unnamed", changes)).toMatchObject({
      ...changes,
      screen: "vnc",
      console: true,
    });
    expect(await lab.virtbus.virsh("dominfo", "vm")).toMatch(/Max memory: +49152 KiB.*Autostart: +enable/s);
    expect(await lab.admin.domains.xml("vm")).not.toMatch(/hidden/);
    expect(await lab.admin.domains.xml("vm", { secrets: true })).toMatch(/hidden/);
  });

  test("goes through its lifecycle", async () => {
    expect(await state("start")).toBe("running booted");
    expect(await lab.problem("POST /v1/domains/vm/start")).toMatch(/^409 VIR_ERR_OPERATION_INVALID/);
    expect(await state("suspend")).toBe("paused user");
    expect(await state("resume")).toBe("running unpaused");
    expect(await state("save")).toBe("shutoff saved");
    await lab.admin.domains.discardSavedState("vm");
    expect(await state("start")).toBe("running booted");
    expect(names(await lab.admin.domains.list({ state: "running" }))).toEqual(["vm"]);
  });

  test("shows its use, its locks, its log and its screen", async () => {
    const { domains, locks, logs } = lab.admin;
    const stats = await domains.stats("vm");
    expect(stats).toMatchObject({
      vcpus: 2,
      disks: [{ name: "vda", capacityBytes: 8 << 20 }],
      memory: { maxBytes: 48 << 20 },
    });
    expect(names(await domains.allStats())).toEqual(["vm"]);
    expect(await (await lab.send("GET /metrics")).text()).toMatch(
      /^virtbus_domain_disk_capacity_bytes\{domain="vm",.*disk="vda".*\} 8388608$/m,
    );
    expect(await locks.list()).toMatchObject([
      { resource: file("vm.qcow2"), mode: "exclusive", holder: { name: "vm" } },
    ]);
    expect(await domains.addresses("vm")).toEqual([]);
    let audit = "";
    for await (const text of logs.read("vm", { source: "audit" })) audit += text;
    expect(audit).toMatch(/"token:admin".*"DomainSuspend"/);
    expect((await domains.screenshot("vm")).size).toBeGreaterThan(100);
  });

  test("has a screen that needs no port, and not the password either", async () => {
    const screen = await Heard.open(lab.admin.domains.vnc("vm", WebSocket));
    await screen.says(/^RFB 003.008\n$/);
    screen.socket.send(screen.bytes);
    // One kind of security is offered, which is none.
    await eventually(() => expect([...screen.bytes.subarray(12)]).toEqual([1, 1]));
    screen.socket.close();
    expect(await new Heard(await lab.admin.domains.vnc("p3", WebSocket)).closed).toMatch(
      /^4409 .* no VNC screen/,
    );
  });

  test("has devices, which are attached, changed and detached", async () => {
    const { domains } = lab.admin;
    const ids = async (name, kind, options?) =>
      (await domains.devices(name, options)).filter((device) => device.kind === kind).map(({ id }) => id);
    const disks = async () => [await ids("vm", "disk"), await ids("vm", "disk", { stored: true })];
    const path = file("more.raw", Buffer.alloc(1 << 20));

    const usb = { source: { "@file": path }, target: { "@dev": "sda", "@bus": "usb" } };
    expect(await domains.attach("vm", { disk: usb })).toMatchObject({
      id: "sda",
      kind: "disk",
      source: path,
    });
    expect(await disks()).toEqual([
      ["sda", "vda"],
      ["sda", "vda"],
    ]);
    expect(await domains.detach("vm", "sda", { scope: "stored" })).toBe(true);
    expect(await disks()).toEqual([["sda", "vda"], ["vda"]]);
    expect(await domains.detach("vm", "sda")).toBe(true);
    expect(await lab.problem("DELETE /v1/domains/vm/devices/sda")).toMatch(/^404 VIR_ERR_DEVICE_MISSING/);

    const drive = { "@device": "cdrom", target: { "@dev": "hdc" } };
    const loaded = { disk: { ...drive, source: { "@file": path } } };
    await domains.attach("p3", { disk: drive });
    expect(await domains.updateDevice("p3", "hdc", loaded)).toMatchObject({ source: path });
    expect(await lab.virtbus.virsh("domblklist", "p3")).toContain(path);
    await expect(domains.updateDevice("p3", "hdc", { disk: usb })).rejects.toMatchObject({ status: 400 });
    const { id: mac } = await domains.attach("p3", "<interface type='user'/>");
    expect(await lab.virtbus.virsh("domiflist", "p3")).toContain(mac);

    // An id never passes to a device that differs, so a request that is repeated does no harm.
    const sounds = [];
    for (const model of ["ac97", "ich9"])
      sounds.push((await domains.attach("p3", `<sound model='${model}'/>`)).id);
    await domains.detach("p3", sounds[0]);
    await expect(domains.detach("p3", sounds[0])).rejects.toMatchObject({ status: 404 });
    expect(await ids("p3", "sound")).toEqual([sounds[1]]);
  });

  test("has snapshots", async () => {
    const snapshots = lab.admin.domains.snapshots("vm");
    await snapshots.create({ domainsnapshot: { name: "one & all", description: "first" } });
    const second = await snapshots.create();
    expect(second).toMatchObject({ parent: "one & all", current: true, state: "running", external: false });
    expect(await snapshots.revert("one & all", { state: "paused" })).toMatchObject({ state: "paused" });
    await snapshots.delete(second.name);
    expect(await lab.admin.snapshots.list()).toMatchObject([
      { name: "one & all", description: "first", current: true },
    ]);
    await expect(snapshots.xml(second.name)).rejects.toMatchObject({ status: 404, code: 72 });
  });

  test("has jobs, which can be aborted", async () => {
    await lab.virtbus.virsh("blockcopy", "vm", "vda", file("copy.qcow2"), "--transient-job");
    const [job] = await lab.admin.jobs.list({ domain: "vm" });
    expect(await lab.admin.jobs.get(job.id)).toMatchObject({
      operation: "copy",
      disk: "vda",
      domain: { name: "vm" },
    });
    await lab.admin.jobs.abort(job.id);
    await expect(lab.admin.jobs.get(job.id)).rejects.toMatchObject({ status: 404 });
  });

  test("is deleted while it runs only by force, and its disk stays", async () => {
    expect(await lab.problem("DELETE /v1/domains/vm")).toMatch(/^409 .* force=true/);
    await lab.admin.domains.delete("vm", { force: true });
    expect(await lab.virtbus.virsh("list", "--all", "--name")).not.toMatch(/vm/);
    expect(await execute("qemu-img", "check", file("vm.qcow2"))).toMatch(/No errors/);
  });
});

test.skipIf(lacksRoot("containers"))("a container has a console, for one client at a time", async () => {
  const { domains } = lab.admin;
  const root = await containerRoot(file("box"));
  const box = await domains.create(containerXml("p2", { root }), { transient: true });
  expect(box).toMatchObject({ hypervisor: "lxc", state: "running", persistent: false });
  expect(await lab.problem("GET /v1/domains/p2")).toMatch(/^409 .* could mean two domains/);

  const first = await Heard.open(domains.console(box.uuid, WebSocket));
  first.socket.send("echo $((6 * 7))up\r");
  await first.says(/42up/);
  expect(await new Heard(await domains.console(box.uuid, WebSocket)).closed).toMatch(
    /^4409 .*Active console/,
  );
  const second = await Heard.open(domains.console(box.uuid, WebSocket, { force: true }));
  await first.closed;
  second.socket.send(Buffer.from("seq 30000; echo $((1 + 1))done\r"));
  await second.says(/\n29999\r\n30000\r\n2done/);
  expect((await domains.stats(box.uuid)).cpuSeconds).toBeGreaterThan(0);
  expect(await domains.destroy(box.uuid)).toMatchObject({ state: "shutoff" });
  await second.closed;
});

test.skipIf(lacksRoot("bridges"))("networks and filters are defined, started and removed", async () => {
  const { networks, filters } = lab.admin;
  const ip = { "@address": "10.77.0.1", "@prefix": 24 };
  const lan = await networks.create(
    { network: { name: "by-http", bridge: { "@name": "http0" }, ip } },
    { start: true },
  );
  expect(lan).toMatchObject({ active: true, mode: "isolated", bridge: "http0", addresses: ["10.77.0.1/24"] });
  await networks.update(lan.uuid, { autostart: true });
  expect(await lab.virtbus.virsh("net-list")).toMatch(/by-http +active +yes/);
  expect(await networks.leases(lan.uuid)).toEqual([]);
  await networks.delete(lan.uuid, { force: true });
  expect(await networks.list({ name: "by-http" })).toEqual([]);

  const rule = (action) => `<rule action='${action}' direction='in'><all/></rule>`;
  await filters.create(
    `<filter name='mixed'>${rule("accept")}<filterref filter='clean-traffic'/>${rule("drop")}</filter>`,
  );
  const xml = await filters.xml("mixed");
  await filters.redefine("mixed", await filters.definition("mixed"));
  expect(await filters.xml("mixed")).toBe(xml);
  await filters.delete("mixed");
});

test("volumes are made, filled, read, copied, resized and deleted", async () => {
  const { pools } = lab.admin;
  const pool = await pools.create({
    pool: { "@type": "dir", name: "store", target: { path: file("store") } },
  });
  await pools.build(pool.uuid);
  expect(await pools.start("store")).toMatchObject({ active: true, type: "dir", path: file("store") });
  const volumes = pools.volumes(pool.uuid);
  const data = randomBytes(6 << 20);
  const { path } = await volumes.create({ volume: { name: "a b.raw", capacity: data.length } });
  await volumes.upload("a b.raw", new Blob([data]).stream());
  await volumes.upload("a b.raw", "patch", { offset: 10 });
  data.write("patch", 10);
  const download = async (...args) =>
    Buffer.from(await new Response(await volumes.download(...args)).arrayBuffer());
  expect([readFileSync(path).equals(data), (await download("a b.raw")).equals(data)]).toEqual([true, true]);

  await volumes.create("<volume><name>copy</name></volume>", { from: path });
  expect(`${await download("copy", { offset: 10, length: 5 })}`).toBe("patch");
  expect(await volumes.update("copy", { capacityBytes: 8 << 20 })).toMatchObject({ capacityBytes: 8 << 20 });
  await expect(volumes.update("copy", { capacityBytes: 1 << 20 })).rejects.toMatchObject({ status: 400 });
  await expect(volumes.upload("none", data)).rejects.toMatchObject({ status: 404, code: 50 });

  // An upload in place that breaks off lets go of its volume.
  const stop = new AbortController();
  const stalled = new ReadableStream({ start: (body) => body.enqueue(Buffer.alloc(1 << 20, "x")) });
  const upload = volumes.upload("copy", stalled, { signal: stop.signal, inPlace: true });
  await eventually(() => readFileSync(file("store/copy"), "latin1").startsWith("xxxx"));
  stop.abort();
  await expect(upload).rejects.toThrow(/abort/);
  await eventually(() => volumes.delete("copy"));
  await pools.refresh("store");
  expect(await lab.admin.volumes.list()).toMatchObject([
    { name: "a b.raw", format: "raw", pool: { name: "store" } },
  ]);
});

test("a filesystem pool's items are filled, cloned and deleted", async () => {
  const { filesystemPools } = lab.admin;
  const items = filesystemPools.items((await filesystemPools.create({ name: "trees" })).uuid);
  file("tree/hello", "world");
  await execute("tar", "czf", file("tree.tgz"), "-C", file("tree"), ".");
  await items.fill("base", readFileSync(file("tree.tgz")));
  await expect(items.fill("bad", randomBytes(3 << 20))).rejects.toThrow(/tar/);
  const clone = await items.create({ name: "clone", from: { pool: "trees", name: "base" } });
  expect(readFileSync(join(clone.path, "hello"), "utf8")).toBe("world");
  await items.delete("base");
  expect(names(await items.list())).toEqual(["clone"]);
  await expect(items.get("base")).rejects.toMatchObject({ status: 404 });
  await filesystemPools.delete("trees");
  expect(await filesystemPools.list()).toEqual([]);
});

test("the host is the one that virsh sees", async () => {
  const { hosts } = lab.admin;
  const [host] = await hosts.list();
  expect(host).toMatchObject({
    name: await lab.virtbus.virsh("hostname"),
    hypervisors: [{ name: "qemu" }, { name: "lxc" }],
  });
  expect((await hosts.stats(host.uuid)).memory.totalBytes).toBe(host.memoryBytes);
  expect(await hosts.capabilities(host.name)).toMatchObject({
    capabilities: { host: { cpu: { arch: host.architecture } } },
  });
});

test("the host's devices are those that virsh sees", async () => {
  const { devices } = lab.admin;
  const listed = await devices.list({ capability: "pci" });
  expect(names(listed).join("\n")).toBe(await lab.virtbus.virsh("nodedev-list", "--cap", "pci"));
  expect(await devices.get("computer")).toMatchObject({ capabilities: ["system"] });
  expect((await devices.xml("computer")).trim()).toBe(await lab.virtbus.virsh("nodedev-dumpxml", "computer"));
  expect(await lab.problem("GET /v1/devices/none")).toMatch(/^404 VIR_ERR_NO_NODE_DEVICE/);
});

test("the client's example runs", async () => {
  const example = join(CHECKOUT, "examples/run-a-guest.mjs");
  const output = await new Started([process.execPath, example, lab.url], {
    VIRTBUS_TOKEN: lab.adminToken,
  }).output();
  expect(output).toMatch(/token:admin\n.*started \(booted\)\nIt has 32 MiB\n.*stopped \(destroyed\)$/s);
  expect(await lab.admin.domains.list({ name: "client-example" })).toEqual([]);
});

test("events resume after a break, and say so when they cannot", async () => {
  const before = lab.admin.events();
  await eventsUntil(before, "stream ready");
  await lab.virtbus.define("e1");
  const { value: seen } = await before.next();
  expect(seen).toMatchObject({ kind: "domain", name: "e1", type: "defined", detail: "added" });
  await before.return();
  await lab.virtbus.define("e2");
  await lab.admin.pools.destroy("store");

  const after = lab.admin.events({ after: seen.id });
  expect(await eventsUntil(after, "stream ready")).toEqual(["e2 defined", "store stopped", "stream ready"]);
  const { url } = lab;
  await lab.virtbus.kill();
  await lab.virtbus.start("up", "--http", url);
  expect(await eventsUntil(after, "stream ready")).toEqual([
    "stream interrupted",
    "stream gap",
    "stream ready",
  ]);
  await lab.virtbus.virsh("undefine", "e2");
  expect(await eventsUntil(after, "e2 undefined")).toEqual(["e2 undefined"]);
  await after.return();
});
