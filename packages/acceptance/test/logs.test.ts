import { readdirSync, readFileSync, statSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import {
  eventually,
  GUEST_READY,
  guestXml,
  HangingMount,
  lacksRoot,
  type Started,
  Virtbus,
} from "@virtbus/testkit";
import { afterAll, beforeAll, expect, test } from "vitest";

let virtbus: Virtbus;
let logd: Started;
beforeAll(async () => {
  virtbus = new Virtbus();
  await virtbus.start("serve", "bus", "gateway", "qemu-driver");
  logd = await virtbus.start("serve", "logd");
});
afterAll(() => virtbus[Symbol.asyncDispose]());

const logs = (...args) => virtbus.command("logs", ...args).output();

test("a guest's logs can be followed, and logd can be killed under a guest that floods them", async () => {
  const follower = virtbus.command("logs", "chatty", "--follow");
  const own = virtbus.scratch.file("own.log");
  const flood = virtbus.scratch.file("flood.log");
  const devices = `<serial type='pty'><log file='${own}'/></serial>
    <channel type='file'><source path='${flood}'/><target type='virtio' name='flood'/></channel>`;
  await virtbus.boot("chatty", { devices });
  await follower.prints(/: starting up .*-sandbox on/s);
  await follower.prints(new RegExp(GUEST_READY));
  await eventually(() => expect(readFileSync(own, "utf8")).toContain(GUEST_READY));

  await using shell = await virtbus.shell("chatty");
  const pour = (mib) =>
    shell.run(`dd if=/dev/zero of=$(ls /dev/vport*p1) bs=32k count=${mib * 32} 2>/dev/null; echo poured`);
  await logd.stop("SIGKILL");
  expect(await follower.ended).toBe(1);
  expect(await pour(4)).toBe("poured");

  logd = await virtbus.start("serve", "logd");
  await shell.run("echo back''again");
  await eventually(async () => expect(await logs("chatty", "--source", "serial")).toContain("backagain"));
  expect(await pour(20)).toBe("poured");
  await virtbus.virsh("destroy", "chatty");
  const kept = readdirSync(virtbus.scratch.path).filter((name) => name.startsWith("flood.log"));
  expect(kept.sort()).toEqual(["flood.log", "flood.log.0", "flood.log.1", "flood.log.2"]);
  for (const name of kept) expect(statSync(virtbus.scratch.file(name)).size).toBeLessThanOrEqual(2 << 20);
  expect(await logs("chatty", "--source", "process")).toMatch(
    /terminating on signal 15.*shutting down, reason=destroyed$/s,
  );
});

test("the audit trail says who did what, also while logd was away, and holds no XML", async () => {
  await virtbus.define("audited", { devices: "<graphics type='vnc' passwd='hunter2'/>" });
  await virtbus.virsh("start", "audited");
  await logd.stop("SIGKILL");
  await virtbus.virsh("dumpxml", "audited");
  await virtbus.virsh("suspend", "audited");
  await virtbus.virsh("domrename", "audited", "other").catch(() => {});
  await expect(virtbus.withXml("create", guestXml("unlogged"))).rejects.toThrow(/logd is not running/);
  logd = await virtbus.start("serve", "logd");
  await eventually(async () => expect(await logs("audited", "--source", "audit")).toContain("DomainRename"));
  process.kill(await virtbus.qemuPid("audited"), "SIGKILL");

  const caller = { uid: process.geteuid?.(), pid: expect.any(Number) };
  await eventually(async () =>
    expect(
      (await logs("audited", "--source", "audit")).split("\n").map((line) => JSON.parse(line)),
    ).toMatchObject([
      { action: "DomainDefineXMLFlags", caller, kind: "domain" },
      { action: "DomainCreateWithFlags", caller },
      { action: "DomainSuspend", caller },
      {
        action: "DomainRename",
        caller,
        detail: 'name="other"',
        error: expect.stringContaining("cannot rename active domain"),
      },
      { action: "stopped", caller: { name: "qemu-driver" }, detail: "crashed" },
    ]),
  );
  expect(readFileSync(`${virtbus.root}/log/audit.log`, "utf8")).not.toContain("hunter2");
});

test.skipIf(lacksRoot("mounting"))(
  "a log file on a mount that hangs holds up neither its guest nor logd",
  async () => {
    await using mount = await HangingMount.create();
    const printsTo = (name) => ({
      devices: `<serial type='file'><source path='${mount.file(name)}'/></serial>`,
    });
    const content = (name) => readFileSync(mount.behind(name), "utf8");
    mount.file("late", "kept");
    await virtbus.define("late", printsTo("late"));
    await virtbus.define("printer", printsTo("printed"));
    await virtbus.virsh("start", "printer", "--paused");
    // The test writes to the guest's pipe in its place, and would wait just as the guest does.
    const pipe = `${virtbus.root}/run/logd/${await virtbus.virsh("domuuid", "printer")}/1`;
    await writeFile(pipe, "before\n");
    await eventually(() => content("printed") === "before\n");

    await mount.hang();
    await writeFile(pipe, "lost with logd\n");
    await eventually(async () =>
      expect(await logs("printer", "--source", "serial")).toContain("lost with logd"),
    );
    expect(await logd.stop()).toBe(0);
    logd = await virtbus.start("serve", "logd");
    const refused = expect(virtbus.virsh("start", "late")).rejects.toThrow(/does not answer/);
    const poured = 4 << 20;
    await writeFile(pipe, "x".repeat(poured));
    await virtbus.withXml("create", guestXml("bystander"));
    await virtbus.virsh("destroy", "bystander");
    await virtbus.virsh("destroy", "printer");
    await refused;

    mount.revive();
    const [, kept, dropped] = await eventually(
      () => content("printed").match(/\n(x+)\n\[virtbus: (\d+) bytes were dropped here.*\]\n$/) ?? false,
    );
    expect(kept.length + Number(dropped)).toBe(poured);
    expect(content("late")).toBe("kept");
  },
);

test("logs of a guest that never ran are an error, and a name cannot leave the folder", async () => {
  await expect(logs("stranger")).rejects.toThrow(/no domain named 'stranger' has run/);
  await expect(logs("../audit")).rejects.toThrow(/cannot contain '\/'/);
});
