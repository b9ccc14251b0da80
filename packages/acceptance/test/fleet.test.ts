import { rmSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { eventually, guestXml, lacksRoot, processesWith, Virtbus } from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { Fleet } from "./fleet-lab.js";

const placement = (attributes, inner = "") =>
  `<metadata><p:placement xmlns:p='urn:virtbus:placement' ${attributes}>${inner}</p:placement></metadata>`;

test("two roots on one machine become two hosts with a token that works once", async () => {
  await using a = await Virtbus.up("--host", "a");
  await using b = new Virtbus();
  const run = (host, ...args) => host.command(...args).output();
  const [token, brief] = [
    await run(a, "cluster", "invite"),
    await run(a, "cluster", "invite", "--expires", "1s"),
  ];
  expect(token).toMatch(/^\S+$/);
  await expect(run(b, "up", "--join", token.slice(0, -9))).rejects.toThrow("not a whole token");
  await expect(run(b, "up", "--host", "a", "--join", token)).rejects.toThrow("has a host named 'a'");
  const joined = await b.start("up", "--host", "b", "--join", token);
  const onB = (...args) => a.virsh("-c", `${a.uri}&host=b`, ...args);
  expect(await onB("hostname")).toBe("b");
  await expect(a.virsh("-c", `${a.uri}&host=z`, "list")).rejects.toThrow("the fleet has no host 'z'");
  await expect(onB("net-info", "default")).resolves.toContain(await b.virsh("net-uuid", "default"));

  await using c = new Virtbus();
  await expect(run(c, "up", "--host", "c", "--join", token)).rejects.toThrow("the token has been used");
  await expect(run(c, "up", "--host", "c", "--join", brief)).rejects.toThrow(/expired/);

  await run(a, "host", "remove", "b");
  await eventually(() => joined.stderr.includes("does not accept these credentials"));
  expect(JSON.parse(await run(a, "host", "list", "--json"))).toMatchObject([{ name: "a", state: "up" }]);
  expect(await b.virsh("hostname")).toBe("b");
});

describe.skipIf(lacksRoot("hosts in network namespaces"))("three hosts", () => {
  let [fleet, a, b, c, all] = [];
  beforeAll(async () => {
    fleet = await Fleet.create("a", "b", "c");
    [a, b, c] = fleet.hosts;
    all = a.via("qemu:///cluster");
  });
  afterAll(() => fleet[Symbol.asyncDispose]());

  const names = async (clients) =>
    (await clients.virsh("list", "--all", "--name")).split("\n").filter(Boolean).sort();
  const create = (clients, name, options) => clients.withXml("create", guestXml(name, options));
  const rows = async (clients) =>
    (await clients.virsh("list", "--all")).split("\n").map((row) => row.trim().split(/\s{2,}/));

  async function clear() {
    await all
      .python(`
for d in libvirt.open(URI).listAllDomains():
    persistent, active = d.isPersistent(), d.isActive()
    if active: d.destroy()
    if persistent: d.undefine()`)
      .output();
    expect(await names(all)).toEqual([]);
  }

  test("are one hypervisor, which places guests by room, labels and groups", async () => {
    const watcher = c.via("qemu:///cluster").python(`
libvirt.virEventRegisterDefaultImpl()
conn = libvirt.open(URI)
conn.domainEventRegisterAny(None, 0, lambda c, d, event, detail, _: event == 2 and print("started", d.name()), None)
print("listening")
while True: libvirt.virEventRunDefaultImpl()`);
    await watcher.prints(/listening/);
    const apart = { more: placement("", "<p:apart group='db'/>") };
    await Promise.all(["db1", "db2", "db3"].map((name) => create(all, name, apart)));
    expect((await Promise.all(fleet.hosts.map(names))).map(({ length }) => length)).toEqual([1, 1, 1]);
    await expect(create(all, "db4", apart)).rejects.toThrow(
      /no host can take 'db4':.*\n +b: it has 'db\d' of the group 'db'/s,
    );
    await eventually(() => watcher.stdout.match(/started db/g)?.length === 3);

    const listed = await rows(all);
    expect(new Set(listed.map(([id]) => id)).size).toBe(3);
    for (const [id, name] of listed) expect(await b.via("qemu:///cluster").virsh("domname", id)).toBe(name);
    expect((await all.virsh("domstats", "--state")).match(/state.state=1/g)).toHaveLength(3);

    await a.run("host", "label", "b", "zone=east");
    await all.withXml(
      "define",
      guestXml("eastern", { more: placement("", "<p:require label='zone' value='east'/>") }),
    );
    expect(await names(b)).toContain("eastern");
    expect(await c.run("place", "eastern")).toMatch(
      /b \(now\) +[\d.]+ +.* left free, 2 vCPUs.*a +- +it lacks the label zone=east/s,
    );
    await expect(all.withXml("define", guestXml("eastern"))).rejects.toThrow("already exists with uuid");
    await expect(create(all, "odd", { more: placement("", "<p:near group='db'/>") })).rejects.toThrow(
      "unknown element <near>",
    );
    await eventually(() =>
      a.audit.some(({ action, detail }) => action === "place" && detail.startsWith("on host 'b'")),
    );
    await clear();
  });

  test("drain empties a host, and restore brings its guests back", async () => {
    const disk = fleet.disk("busy");
    await b.define("busy", { devices: disk.xml() });
    await b.define("idle");
    await Promise.all([b.virsh("start", "busy"), b.virsh("autostart", "idle"), create(b, "fleeting")]);
    await disk.counts();
    await a.run("host", "drain", "b");
    expect(await names(b)).toEqual([]);
    expect((await rows(all)).map(([, name, state]) => `${name} ${state}`).sort()).toEqual([
      "busy running",
      "fleeting running",
      "idle shut off",
    ]);
    expect(await a.run("place", "idle")).toMatch(/b +- +it is drained/);
    await c.run("host", "restore", "b");
    expect([await names(b), await disk.counts()]).toEqual([["busy", "fleeting", "idle"], 1]);
    expect(await b.virsh("list", "--all", "--autostart", "--name")).toBe("idle");
    await clear();
  });

  test("a held disk is refused to another host, also after the store is lost, until its lease is broken", async () => {
    const disk = fleet.disk("held");
    const start = (host, name) => create(host, name, { devices: disk.xml() });
    await start(b, "first");
    const refusal = `disk '${disk.path}' is locked: domain 'first' on host 'b' holds an exclusive lock`;
    await expect(start(c, "second")).rejects.toThrow(refusal);
    await expect(c.run("locks", "break", disk.path)).rejects.toThrow("host 'b' answers");

    await a.kill();
    expect([await disk.counts(), await names(b)]).toEqual([1, ["first"]]);
    rmSync(`${a.root}/lib/cluster/jetstream`, { recursive: true });
    await a.up();
    await fleet.whole();
    await expect(start(a, "second")).rejects.toThrow(refusal);

    await b.kill();
    await expect(a.virsh("-c", `${a.uri}&host=b`, "net-list")).rejects.toThrow(/host 'b'/);
    process.kill(fleet.qemusOf("first")[0], "SIGKILL");
    await eventually(async () => (await rows(all))[0][2] === "no state");
    await expect(all.virsh("suspend", "first")).rejects.toThrow(/host 'b'/);
    await eventually(() => expect(start(c, "second")).rejects.toThrow("virtbus locks break"));
    expect(await c.run("locks", "break", disk.path)).toContain("Broke the leases of 'first' on host 'b'");
    await start(c, "second");
    await b.up();
    await c.virsh("destroy", "second");
    await start(b, "third");
    await fleet.whole();
    await clear();
  });

  test("a highly available guest restarts elsewhere with no second writer, and others run on", async () => {
    const [disk, plain] = [fleet.disk("vital"), fleet.disk("plain")];
    for (const name of ["b", "c"]) await a.run("host", "label", name, "zone=east");
    await b.define("vital", {
      devices: disk.xml(),
      more: placement("", "<p:require label='zone' value='east'/>"),
    });
    await Promise.all([b.virsh("start", "vital"), create(b, "plain", { devices: plain.xml() })]);
    await a.run("ha", "enable", "vital");
    await disk.counts();

    // Its services stand still for longer than the lease and the others' margin.
    await fleet.renewing(b);
    const qemus = fleet.qemusOf("vital");
    {
      using _stall = b.stall();
      await sleep(8000);
    }
    expect(fleet.qemusOf("vital"), b.log).toEqual(qemus);

    await fleet.failsOver("vital", disk, () => fleet.cut(b));
    expect(await c.state("vital")).toBe("running (booted)");
    expect([await b.state("vital"), await plain.counts()]).toEqual(["shut off (crashed)", 1]);
    expect((await rows(all)).map(([, name, state]) => `${name} ${state}`).sort()).toEqual([
      "plain no state",
      "vital running",
    ]);
    await fleet.heal(b);
    await fleet.whole();
    await expect(b.virsh("start", "vital")).rejects.toThrow("domain 'vital' on host 'c'");

    // With no service left on its host, the process beside them stops it.
    await eventually(() => processesWith(`fence.mjs\0${c.root}/`).length === 1);
    await fleet.failsOver("vital", disk, () => c.kill());
    expect(await b.state("vital")).toBe("running (booted)");
    // Which host watches first depends on the order in which they joined.
    const restarts = () =>
      fleet.hosts.flatMap(({ audit }) => audit).filter(({ action }) => action === "restart");
    await eventually(() => expect(restarts().map(({ error }) => error)).toEqual([undefined, undefined]));

    await b.virsh("destroy", "vital");
    await sleep(3000);
    expect([fleet.qemusOf("vital"), processesWith(`fence.mjs\0${b.root}/`)]).toEqual([[], []]);
    expect(fleet.hosts.flatMap((host) => fleet.renewersOf(host))).toEqual([]);
  });
});
