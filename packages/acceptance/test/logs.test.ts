import { readdirSync, readFileSync, statSync } from "node:fs";
import { eventually, GUEST_READY, guestXml, type Started, Virtbus } from "@virtbus/testkit";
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
  expect(readFileSync(own, "utf8")).toContain(GUEST_READY);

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

test("logs of a guest that never ran are an error, and a name cannot leave the folder", async () => {
  await expect(logs("stranger")).rejects.toThrow(/no domain named 'stranger' has run/);
  await expect(logs("../audit")).rejects.toThrow(/cannot contain '\/'/);
});
