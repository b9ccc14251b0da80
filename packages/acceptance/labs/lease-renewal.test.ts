/** Highly available guests on a host whose services stall, with a lease of 5 s. */

import { setTimeout as sleep } from "node:timers/promises";
import { eventually, guestXml, HangingMount, lacksRoot } from "@virtbus/testkit";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { CounterDisk, Fleet } from "../test/fleet-lab.js";

/** Three leases, and so far more than another host waits before it restarts a guest. */
const STALL_MS = 15_000;

describe.skipIf(lacksRoot("hosts in network namespaces"))("a highly available guest", () => {
  let [fleet, a, b, disk, qemus] = [];
  const audited = (host, wanted) => host.audit.filter(({ action }) => action === wanted);

  beforeEach(async () => {
    fleet = await Fleet.create("a", "b");
    [a, b] = fleet.hosts;
    disk = fleet.disk("vital");
    await b.define("vital", { devices: disk.xml() });
    await b.virsh("start", "vital");
    expect(fleet.renewersOf(b)).toEqual([]);
    await a.run("ha", "enable", "vital");
    await disk.counts();
    await fleet.renewing(b);
    qemus = fleet.qemusOf("vital");
  });
  afterEach(() => fleet[Symbol.asyncDispose]());

  async function expectUntouched() {
    await fleet.whole();
    expect(fleet.qemusOf("vital"), b.log).toEqual(qemus);
    expect([await b.state("vital"), await disk.counts()]).toEqual(["running (booted)", 1]);
    expect([...audited(b, "fence"), ...audited(a, "restart")]).toEqual([]);
  }

  test("runs on through a stall of its host, and can be stopped after it", async () => {
    {
      using _stall = b.stall();
      await sleep(STALL_MS);
      expect(await a.run("host", "list")).toMatch(/silent/);
    }
    await expectUntouched();
    await b.virsh("destroy", "vital");
    await eventually(() => fleet.renewersOf(b).length === 0);
    await sleep(STALL_MS);
    expect(fleet.qemusOf("vital")).toEqual([]);
  });

  test("runs on through a stall of the host that keeps the bus and watches it", async () => {
    {
      using _stall = a.stall();
      await sleep(STALL_MS);
    }
    await sleep(3000);
    await expectUntouched();
  });

  test("runs on when its renewer is killed, and when that stalls", async () => {
    const [first] = fleet.renewersOf(b);
    process.kill(first, "SIGKILL");
    const second = await eventually(() => fleet.renewersOf(b).find((pid) => pid !== first) ?? false);
    process.kill(second, "SIGSTOP");
    await sleep(STALL_MS);
    await expectUntouched();
    await a.run("ha", "disable", "vital");
    await eventually(() => fleet.renewersOf(b).length === 0);
    await sleep(STALL_MS);
    await expectUntouched();
  });

  test("runs on while another guest's disk hangs", async () => {
    await using mount = await HangingMount.create();
    CounterDisk.make(mount.behind("disk"));
    const devices = new CounterDisk(mount.file("disk")).xml();
    await mount.hang();
    const starts = ["one", "two"].map((name) =>
      b.withXml("create", guestXml(name, { devices })).catch(String),
    );
    await b.withXml("create", guestXml("bystander", { devices: fleet.disk("bystander").xml() }));
    for (const refusal of await Promise.all(starts)) expect(refusal).toContain("does not answer");
    await expectUntouched();
  });

  test("is killed before it restarts elsewhere, when its stalled host is cut off", async () => {
    {
      using _stall = b.stall();
      await fleet.failsOver("vital", disk, () => fleet.cut(b));
    }
    await eventually(() => expect(audited(b, "fence")).toMatchObject([{ name: "vital" }]));
    await fleet.heal(b);
    await fleet.whole();
    // Until the stalled host has found its old connection dead, the start is refused for lack of the store.
    await eventually(() => expect(b.virsh("start", "vital")).rejects.toThrow("domain 'vital' on host 'a'"));
  });

  test("is killed when its lease is broken during a stall", async () => {
    {
      using _stall = b.stall();
      await a.run("locks", "break", "--force", "vital");
      await eventually(() => !fleet.qemusOf("vital").includes(qemus[0]));
    }
    await eventually(() =>
      expect(audited(b, "fence")).toMatchObject([{ detail: expect.stringContaining("has lost its lease") }]),
    );
  });

  test("restarts elsewhere when it crashes during a stall", async () => {
    using _stall = b.stall();
    await fleet.failsOver("vital", disk, () => process.kill(qemus[0], "SIGKILL"));
    expect(await a.state("vital")).toBe("running (booted)");
  });

  test("restarts elsewhere when its stalled host's services are killed", async () => {
    b.stall();
    await fleet.failsOver("vital", disk, () => b.kill());
    expect(fleet.renewersOf(b)).toEqual([]);
  });
});
