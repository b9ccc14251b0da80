import { rmSync } from "node:fs";
import { eventually, Virtbus } from "@virtbus/testkit";
import { afterAll, beforeAll, expect, test } from "vitest";
import { CRASH, SnapshotLab } from "./snapshot-lab.js";

let virtbus: Virtbus;
beforeAll(async () => {
  virtbus = await Virtbus.up();
});
afterAll(() => virtbus[Symbol.asyncDispose]());

const cdrom = (path) =>
  `<disk device='cdrom'>${path ? `<source file='${path}'/>` : ""}<target dev='hdc'/></disk>`;

test("a revert that one busy disk refuses changes no disk, then or later", async () => {
  const lab = await SnapshotLab.define(virtbus, "busy", ["a.qcow2", "b.qcow2"]);
  await lab.virsh("snapshot-create-as", "old");
  await lab.fill("a.qcow2", 2);
  await lab.fill("b.qcow2", 3);
  {
    await using _reader = await lab.reader("b.qcow2");
    await expect(lab.virsh("snapshot-revert", "old")).rejects.toThrow(/b\.qcow2/);
    await expect(lab.virsh("snapshot-delete", "old")).rejects.toThrow(/b\.qcow2/);
  }
  await lab.virsh("snapshot-create-as", "new");
  expect(await lab.bytes("vda", "vdb")).toEqual([2, 3]);
  expect(await lab.tags()).toEqual(["old", "new"]);
});

test("a revert needs the media of its snapshot, but for one that only the first boot had", async () => {
  const iso = virtbus.scratch.file("seed.iso", Buffer.alloc(2048));
  const lab = await SnapshotLab.define(virtbus, "media", ["a.qcow2"], { devices: cdrom(iso) });
  await virtbus.virsh("start media; snapshot-create-as media kept");
  await lab.virsh("change-media", "hdc", "--eject", "--config");
  await lab.virsh("snapshot-create-as", "first-boot");
  rmSync(iso);
  await lab.poke(0, 7);
  const id = await lab.virsh("domid");
  await expect(lab.virsh("snapshot-revert", "kept")).rejects.toThrow(/could not be started.*seed\.iso/);
  expect([await lab.virsh("domid"), await lab.bytes()]).toEqual([id, [7]]);
  await lab.virsh("snapshot-revert", "first-boot");
  expect([await lab.state(), await lab.bytes()]).toEqual(["running (from snapshot)", [0]]);
  await lab.virsh("destroy");
});

test("a revert whose start fails is undone, and one that a crash cuts short is finished", async () => {
  const lab = await SnapshotLab.define(virtbus, "undone");
  await virtbus.virsh("start undone; snapshot-create-as undone s");
  await lab.poke(0, 7);
  lab.onHook("started", "exit 1");
  await expect(lab.virsh("snapshot-revert", "s")).rejects.toThrow("The revert was undone");
  expect([await lab.state(), await lab.bytes(), await lab.tags()]).toEqual(["running (booted)", [7], ["s"]]);

  lab.onHook("prepare", CRASH);
  await lab.crashes(["snapshot-revert", "s"]);
  await virtbus.reaches("undone", "running (from snapshot)");
  await eventually(async () => (await lab.tags()).length === 1);
  expect(await lab.bytes()).toEqual([0]);
  await lab.virsh("destroy");
});

test("a revert to an internal snapshot drops the bitmaps of checkpoints, with a record or without", async () => {
  const lab = await SnapshotLab.define(virtbus, "bitmaps");
  await virtbus.virsh("start bitmaps; snapshot-create-as bitmaps s");
  await virtbus.virsh("checkpoint-create-as bitmaps left; checkpoint-delete bitmaps left --metadata");
  await lab.virsh("checkpoint-create-as", "kept");
  await lab.poke(0, 7);
  await lab.virsh("snapshot-revert", "s", "--force");
  expect([await lab.state(), await lab.bytes()]).toEqual(["running (from snapshot)", [0]]);
  await lab.virsh("destroy");
});
