import { existsSync, readdirSync, statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import {
  DomainDirectory,
  DomainMigration,
  DomainPower,
  DomainState,
  MigrateFlag,
  param,
} from "@virtbus/protocol";
import { eventually, guestXml, lacksRoot } from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { CounterDisk, Fleet } from "./fleet-lab.js";
import { ask, networkXml, nicXml } from "./network-lab.js";

describe.skipIf(lacksRoot("hosts in network namespaces"))("between hosts", () => {
  let [fleet, a, b, c] = [];
  beforeAll(async () => {
    fleet = await Fleet.create("a", "b", "c");
    [a, b, c] = fleet.hosts;
    for (const host of [b, c]) await host.withXml("net-create", networkXml("lan", 1));
  });
  afterAll(() => fleet[Symbol.asyncDispose]());

  async function counter(host, name, cache) {
    const disk = fleet.disk(name);
    await host.define(name, { devices: disk.xml(cache) });
    await host.virsh("start", name);
    await disk.counts();
    return disk;
  }

  const events = (clients) =>
    clients.python(`
libvirt.virEventRegisterDefaultImpl()
conn = libvirt.open(URI)
conn.domainEventRegisterAny(None, 0, lambda c, d, event, detail, _: print(d.name(), event, detail), None)
conn.domainEventRegisterAny(None, 20, lambda c, d, iteration, _: print("pass", iteration), None)
print("listening")
while True: libvirt.virEventRunDefaultImpl()`);

  test("a guest moves live with its memory, console, lock, filter and forwarded port", async () => {
    const filter =
      "<filterref filter='clean-traffic'><parameter name='CTRL_IP_LEARNING' value='dhcp'/></filterref>";
    const disk = fleet.disk("web");
    const forward = "<portForward proto='tcp'><range start='8080' to='80'/></portForward>";
    await b.boot("web", { devices: nicXml("lan", filter + forward) + disk.xml() });
    const everywhere = a.via("qemu:///cluster");
    {
      await using shell = await everywhere.shell("web");
      await shell.run("(n=0; while :; do n=$((n+1)); echo $n > /count; nc -l -p 80 -e cat /count; done &)");
    }
    expect(await eventually(() => ask(fleet.switch, b.address, 8080))).toBe("1");
    const [leaving, coming] = [events(b), events(a.via("qemu:///system?host=c"))];
    await Promise.all([leaving.prints(/listening/), coming.prints(/listening/)]);

    await b.virsh(
      "migrate",
      "--live",
      "--tls",
      "--auto-converge",
      "--persistent",
      "--undefinesource",
      "web",
      c.uri,
    );
    expect(await c.state("web")).toBe("running (migrated)");
    expect(await b.virsh("list", "--all", "--name")).toBe("");
    expect(await eventually(() => ask(fleet.switch, c.address, 8080))).toBe("2");
    await expect(ask(fleet.switch, b.address, 8080)).rejects.toThrow("refused");
    expect([await b.virsh("nwfilter-binding-list"), await c.virsh("nwfilter-binding-list")]).toEqual([
      "",
      expect.stringContaining("clean-traffic"),
    ]);
    await eventually(async () =>
      expect(JSON.parse(await a.run("locks", "--json"))).toMatchObject([{ resource: disk.path, host: "c" }]),
    );
    expect(await c.virsh("domjobinfo", "--completed", "web")).toMatch(
      /Incoming migration.*Memory total: +19\d.*Total downtime/s,
    );
    await leaving.prints(/pass 1\n.*web 3 1\n(pass \d+\n)*web 5 3\nweb 1 0\n/s);
    await coming.prints(/web 2 1\nweb 4 1\nweb 0 0\n/);

    expect(statSync(disk.path).uid).not.toBe(0);
    await everywhere.virsh("destroy", "web");
    await everywhere.virsh("undefine", "web");
    expect(statSync(disk.path).uid).toBe(0);
  });

  test("peer to peer, paused, under a new name, by the old calls, and stopped", async () => {
    const disk = await counter(a, "one");
    await a.virsh("migrate", "--p2p", "--live", "--dname", "two", "--suspend", "one", "qemu+tls://b/system");
    expect([await a.state("one"), await b.state("two")]).toEqual(["shut off (migrated)", "paused (user)"]);
    await b.virsh("resume", "two");
    await b
      .python(
        `libvirt.open(URI).lookupByName("two").migrate(libvirt.open("${c.uri}"), 0, None, "tcp://${c.address}:5999", 100)`,
      )
      .output();
    expect(await disk.counts()).toBe(1);
    // Over libvirt's own protocol, as for a host outside the fleet.
    await c.virsh(
      "migrate",
      "--p2p",
      "--live",
      "--compressed",
      "--dname",
      "one",
      "two",
      `qemu+unix:///system?socket=${a.socket}`,
    );
    expect([await a.state("one"), await disk.counts(), fleet.qemusOf("two")]).toEqual([
      "running (migrated)",
      1,
      [],
    ]);
    await a.virsh("managedsave", "one");
    await expect(a.virsh("migrate", "--offline", "--persistent", "one", b.uri)).rejects.toThrow(
      "managed save would stay behind",
    );
    await a.virsh("managedsave-remove", "one");
    await expect(a.virsh("migrate", "--offline", "one", b.uri)).rejects.toThrow("persistent flag");
    await a.virsh("migrate", "--offline", "--persistent", "--undefinesource", "one", b.uri);
    expect(await a.virsh("list", "--all", "--name")).toBe("");
    await b.virsh("undefine", "one");
  });

  test("disks are copied where storage is not shared, and a copy that is aborted leaves nothing", async () => {
    const disk = await counter(a, "copied", "writeback");
    const copy = new CounterDisk(fleet.storage.file("copy.img"));
    const xml = a.scratch.file(
      "copy.xml",
      (await a.virsh("dumpxml", "--migratable", "copied")).replace(disk.path, copy.path),
    );
    const migrate = (...more) =>
      a.virsh("migrate", "--live", "--copy-storage-all", "--persistent", ...more, "copied", b.uri);
    await expect(migrate()).rejects.toThrow("cannot be copied onto itself");

    await a.virsh("migrate-setspeed", "copied", "1");
    await a.virsh("migrate-setmaxdowntime", "copied", "1");
    const slow = migrate("--xml", xml).catch(String);
    await eventually(async () =>
      /Outgoing migration.*File total/s.test(await a.virsh("domjobinfo", "copied")),
    );
    await a.virsh("domjobabort", "copied");
    expect(await slow).toContain("operation aborted: job 'migration out' canceled by client");
    expect([await disk.counts(), existsSync(copy.path), await b.virsh("list", "--all", "--name")]).toEqual([
      1,
      false,
      "",
    ]);

    expect([
      await a.virsh("migrate-getspeed", "copied"),
      await a.virsh("migrate-getmaxdowntime", "copied"),
    ]).toEqual(["1", "1"]);
    await a.virsh("migrate-setmaxdowntime", "copied", "300");
    await migrate("--xml", xml, "--bandwidth", "500", "--undefinesource");
    const left = disk.read();
    expect([await copy.counts(), disk.read()]).toEqual([1, left]);
    expect(copy.read().count).toBeGreaterThan(left.count);
    expect(await b.virsh("dumpxml", "--inactive", "copied")).toContain(copy.path);
    await b.virsh("destroy", "copied");
    await b.virsh("undefine", "copied");
  });

  test("every obstacle is listed at once", async () => {
    const disk = fleet.disk("stuck");
    await b.withXml("create", guestXml("stuck", { devices: disk.xml("writeback") + nicXml("lan") }));
    await expect(b.virsh("migrate", "--live", "stuck", c.uri)).rejects.toThrow(
      /Unsafe migration: disk vda .* cache/,
    );
    await expect(b.virsh("migrate", "--live", "--unsafe", "stuck", b.uri)).rejects.toThrow(
      "the host that it is on",
    );
    await expect(b.virsh("migrate", "--live", "--postcopy", "stuck", c.uri)).rejects.toThrow("no post-copy");
    await a.define("stuck");
    const all = /already exists with uuid.*no network with matching name 'lan'.*unsafe: disk vda/s;
    await expect(b.virsh("migrate", "--live", "stuck", a.uri)).rejects.toThrow(all);
    await a.virsh("undefine", "stuck");
    await expect(c.run("migrate", "stuck", "a", "--check")).rejects.toThrow(/'lan'.*unsafe: disk vda/s);
    await b.virsh("migrate", "--live", "--unsafe", "stuck", a.via("qemu:///cluster").uri);
    await c.virsh("destroy", "stuck");
  });

  describe("a fault at any step leaves one copy, which has never stopped for good", () => {
    const STEPS = ["begun", "prepared", "performing", "performed", "finishing", "finished"];
    const disks = {};
    const flags = MigrateFlag.LIVE;

    /** A client that can be held after any step. It goes on as libvirt's does, with new connections if it must. */
    async function client(name, from, to) {
      const [source, destination] = [await from.daemon(), await to.daemon()];
      const { dom } = await source.call(DomainDirectory.domainLookupByName, { name });
      let [params, cookie] = [[param.text("destination_name", name)], new Uint8Array()];
      const step = async (daemon, call, more) => {
        const reply = await daemon.call(DomainMigration[`domainMigrate${call}3Params`], {
          dom,
          params,
          cookie,
          flags,
          cancelled: false,
          ...more,
        });
        cookie = reply.cookie;
        if (reply.xml) params = [...params, param.text("destination_xml", reply.xml)];
      };
      const steps = [
        () => step(source, "Begin"),
        () => step(destination, "Prepare"),
        () => step(source, "Perform"),
        () => step(destination, "Finish"),
        () => step(source, "Confirm"),
      ];
      const take = async (count) => {
        for (const next of steps.splice(0, count)) await next();
      };
      const close = () => Promise.all([source, destination].map((daemon) => daemon[Symbol.asyncDispose]()));
      return { take, close };
    }

    async function whereRunning(daemons, name) {
      const states = await Promise.all(
        daemons.map((daemon) =>
          daemon
            .call(DomainDirectory.domainLookupByName, { name })
            .then(({ dom }) => daemon.call(DomainDirectory.domainGetState, { dom, flags: 0 }))
            .then(
              ({ state }) => state,
              () => undefined,
            ),
        ),
      );
      expect(
        states.filter((state) => state !== undefined),
        name,
      ).toEqual([DomainState.RUNNING]);
      return states.indexOf(DomainState.RUNNING);
    }

    /** Brings one guest to each step from b to c, lets the fault strike them all, and has their clients go on. */
    async function withFault(strike, mend) {
      const clients = await Promise.all(STEPS.map((name) => client(name, b, c)));
      const [, , performing, performed, finishing, finished] = clients;
      await Promise.all(clients.map((one, at) => one.take(Math.min(at + 1, 2))));
      await Promise.all([performed.take(1), finishing.take(1), finished.take(2)]);
      const going = [performing, finishing].map((one) => one.take(5).catch(() => {}));
      await sleep(2);
      await strike(clients);
      going.push(
        ...clients
          .filter((one) => one !== performing && one !== finishing)
          .map((one) => one.take(5).catch(() => {})),
      );
      await mend();
      await Promise.all(going);
      await Promise.all(clients.map((one) => one.close()));

      const daemons = [await b.daemon(), await c.daemon()];
      const places = {};
      for (const name of STEPS) {
        places[name] = await eventually(() => whereRunning(daemons, name));
        expect([await disks[name].counts(), fleet.qemusOf(name).length], name).toEqual([1, 1]);
      }
      expect(places.finished).toBe(1);
      for (const folder of [`${b.root}/lib/qemu/departures`, `${b.root}/lib/qemu/arrivals`])
        await eventually(() => expect(readdirSync(folder)).toEqual([]));
      await fleet.whole();
      await Promise.all(
        STEPS.filter((name) => places[name] === 1).map((name) =>
          client(name, c, b).then((back) => back.take(5).finally(back.close)),
        ),
      );
      for (const daemon of daemons) await daemon[Symbol.asyncDispose]();
      return places;
    }

    beforeAll(async () => {
      await using daemon = await b.daemon();
      for (const name of STEPS) disks[name] = fleet.disk(name);
      await Promise.all(
        STEPS.map((name) =>
          daemon.call(DomainPower.domainCreateXML, {
            xml: guestXml(name, { devices: disks[name].xml() }),
            flags: 0,
          }),
        ),
      );
      await Promise.all(STEPS.map((name) => disks[name].counts()));
    });

    test("the client vanishes", async () => {
      const places = await withFault(
        (clients) => Promise.all(clients.map((one) => one.close())),
        async () => {},
      );
      expect(places).toMatchObject({ begun: 0, prepared: 0, performing: 0, performed: 0 });
    });

    test("the source's services are killed", async () => {
      expect(
        await withFault(
          () => b.kill(),
          () => b.up(),
        ),
      ).toMatchObject({ begun: 0, prepared: 0, performed: 0 });
    });

    test("the destination's services are killed", async () => {
      expect(
        await withFault(
          () => c.kill(),
          () => c.up(),
        ),
      ).toMatchObject({ begun: 0, prepared: 0, performed: 0 });
    });

    test("the destination's QEMU dies", async () => {
      const before = STEPS.slice(0, 4).flatMap((name) => fleet.qemusOf(name));
      const strike = () => {
        for (const pid of STEPS.slice(0, 4).flatMap((name) => fleet.qemusOf(name)))
          if (!before.includes(pid)) process.kill(pid, "SIGKILL");
      };
      expect(await withFault(strike, async () => {})).toMatchObject({
        prepared: 0,
        performing: 0,
        performed: 0,
      });
    });

    test("the link is cut, and the guests that were paused run again before it is back", async () => {
      const mend = async () => {
        await disks.performed.counts();
        await fleet.heal(c);
      };
      expect(await withFault(() => fleet.cut(c), mend)).toMatchObject({ performed: 0 });
    });
  });
});
