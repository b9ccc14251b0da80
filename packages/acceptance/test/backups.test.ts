import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { eventually, execute, fitsSchema, Started, Virtbus } from "@virtbus/testkit";
import { afterAll, beforeAll, expect, test } from "vitest";
import { DiskLab } from "./disk-lab.js";

let virtbus: Virtbus;
let lab: DiskLab;
beforeAll(async () => {
  virtbus = await Virtbus.up();
  lab = new DiskLab(virtbus, "kept");
  await virtbus.boot("kept", { devices: await lab.disk("a.qcow2") });
});
afterAll(() => virtbus[Symbol.asyncDispose]());

const backupXml = (target, since) =>
  `<domainbackup>${since ? `<incremental>${since}</incremental>` : ""}
     <disks><disk name='vda' type='file'><target file='${target}'/></disk></disks></domainbackup>`;

const ended = (where) => eventually(async () => /None/.test(await where.virsh("domjobinfo")));

/** Backs up into a file that is named like its new checkpoint. */
async function backUp(name, since = undefined) {
  await lab.withXml(
    "backup-begin",
    backupXml(lab.path(name), since),
    `<domaincheckpoint><name>${name}</name></domaincheckpoint>`,
  );
  await ended(lab);
  expect(await lab.virsh("domjobinfo", "--completed")).toMatch(/Completed.*Backup/s);
}

test("each incremental backup has only what changed, also across snapshots, commits, a save, a copy and a stop", async () => {
  await lab.write(0, "zero");
  await backUp("full");
  await lab.write(1, "one");
  expect(await lab.virsh("checkpoint-dumpxml", "full", "--size", "--no-domain")).toContain(
    "bitmap='full' size='65536'",
  );
  await lab.virsh("snapshot-create-as", "s", "--disk-only");
  await lab.write(2, "two");
  await backUp("first", "full");
  await lab.write(3, "three");
  await lab.virsh("snapshot-create-as", "m", "--memspec", lab.path("memory"), "--live");
  await lab.write(4, "four");
  await lab.virsh("managedsave");
  await lab.virsh("start");
  await lab.virsh("snapshot-delete", "m");
  await lab.virsh("snapshot-delete", "s");
  await lab.virsh("blockcopy", "vda", lab.path("b.qcow2"), "--pivot");
  await lab.virsh("destroy");
  await lab.virsh("snapshot-create-as", "t", "--disk-only");
  await lab.virsh("start");
  await lab.write(0, "changed");
  await lab.virsh("destroy");
  await lab.virsh("snapshot-delete", "t");
  await lab.virsh("start");
  await backUp("second", "first");
  expect([await lab.text("full"), await lab.text("first"), await lab.text("second")]).toEqual([
    "zero",
    "one two",
    "changed three four",
  ]);
});

test("a guest reads its data from the restored backups", async () => {
  await execute("qemu-img", "rebase", "-u", "-F", "qcow2", "-b", lab.path("full"), lab.path("first"));
  await execute("qemu-img", "rebase", "-u", "-F", "qcow2", "-b", lab.path("first"), lab.path("second"));
  const restored = new DiskLab(virtbus, "restored");
  const devices = await restored.disk("a.qcow2");
  await execute("qemu-img", "convert", "-O", "qcow2", lab.path("second"), restored.path("a.qcow2"));
  await virtbus.boot("restored", { devices });
  expect(await restored.read()).toBe("changed one two three four");
  await restored.virsh("destroy");
});

test("checkpoints form a tree, can be redefined and deleted, and stand in the way of a revert", async () => {
  const xml = await lab.virsh("checkpoint-dumpxml", "second");
  await fitsSchema(xml, "domaincheckpoint");
  expect(await lab.virsh("checkpoint-list", "--name", "--leaves")).toBe("second");
  await lab.virsh("checkpoint-delete", "second", "--metadata");
  await lab.virsh(
    "checkpoint-create",
    virtbus.scratch.file("c.xml", xml),
    "--redefine",
    "--redefine-validate",
  );
  await lab.virsh("checkpoint-delete", "first");
  expect(await lab.virsh("checkpoint-parent", "second")).toBe("full");
  await expect(backUp("third", "first")).rejects.toThrow("no domain checkpoint with matching name 'first'");
  expect(await lab.virsh("checkpoint-list", "--name")).toBe("full\nsecond");
  await expect(lab.virsh("undefine")).rejects.toThrow("with 2 checkpoints");
  await lab.virsh("snapshot-create-as", "u", "--disk-only");
  await expect(lab.virsh("snapshot-revert", "u")).rejects.toThrow("checkpoints would be lost");
});

test("after a crash of QEMU an incremental backup is refused, since writes may have gone unrecorded", async () => {
  process.kill(await virtbus.qemuPid("kept"), "SIGKILL");
  await virtbus.reaches("kept", "shut off (crashed)");
  await lab.virsh("start", "--paused");
  await expect(backUp("third", "second")).rejects.toThrow(
    "checkpoint inconsistent: missing or broken bitmap 'second'",
  );
  await lab.virsh("checkpoint-delete", "full", "--children");
  expect(lab.files()).not.toContain("third");
});

test("a backup goes on through a restart, and leaves no file when it is aborted or its guest dies", async () => {
  const slow = new DiskLab(virtbus, "slow");
  const content = randomBytes(4 << 20);
  const socket = slow.path("nbd");
  // The backup lasts for as long as this server is stopped.
  const server = new Started([
    "qemu-nbd",
    "-t",
    "-f",
    "raw",
    "-k",
    socket,
    virtbus.scratch.file("served", content),
  ]);
  await using _server = { [Symbol.asyncDispose]: () => server.stop("SIGKILL") };
  await eventually(() => existsSync(socket));
  const devices = `<disk type='network'><source protocol='nbd'><host transport='unix' socket='${socket}'/></source><target dev='vda'/></disk>`;
  await virtbus.define("slow", { devices });
  await slow.virsh("start", "--paused");
  const begin = async (file) => {
    process.kill(server.pid, "SIGSTOP");
    await slow.withXml("backup-begin", backupXml(slow.path(file), undefined));
  };
  await begin("aborted");
  await fitsSchema(await slow.virsh("backup-dumpxml"), "domainbackup");
  await expect(begin("second")).rejects.toThrow("another backup job is already running");
  await slow.virsh("domjobabort");
  process.kill(server.pid, "SIGCONT");
  await ended(slow);
  expect(await slow.virsh("domjobinfo", "--completed", "--anystats")).toContain("Cancelled");
  await begin("whole");
  await virtbus.crashAndRestart();
  expect(await slow.virsh("domjobinfo")).toMatch(/Unbounded.*Backup/s);
  const events = await slow.events();
  process.kill(server.pid, "SIGCONT");
  await events.prints(/JOB_COMPLETED .*'success': (1|True)/);
  expect((await slow.content("whole")).equals(content)).toBe(true);
  await begin("lost");
  process.kill(await virtbus.qemuPid("slow"), "SIGKILL");
  await eventually(() => expect(slow.files()).toEqual(["nbd", "whole"]));
});
