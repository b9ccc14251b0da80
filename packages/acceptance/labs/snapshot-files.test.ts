/** Snapshots and commits after a user has moved, swapped or cloned their files. */
import { linkSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { diskXml, execute, Virtbus } from "@virtbus/testkit";
import { afterAll, beforeAll, expect, test } from "vitest";
import { SnapshotLab } from "../test/snapshot-lab.js";

let virtbus: Virtbus;
beforeAll(async () => {
  virtbus = await Virtbus.up();
});
afterAll(() => virtbus[Symbol.asyncDispose]());

async function paused(name: string) {
  const lab = await SnapshotLab.define(virtbus, name);
  await lab.virsh("start", "--paused");
  return lab;
}

const firstByte = async (lab: SnapshotLab, file: string) => (await lab.content(file))[0];
const commit = (lab: SnapshotLab, ...flags: string[]) =>
  lab.virsh("blockcommit", "vda", "--active", "--wait", "--pivot", ...flags);

test("a delete keeps the overlays of a disk that was swapped for another", async () => {
  const lab = await SnapshotLab.define(virtbus, "swapped");
  await lab.virsh("snapshot-create-as", "s", "--disk-only");
  await lab.fill("a.s", 2);
  await lab.virsh("snapshot-create-as", "t", "--disk-only");
  await lab.disk("new.qcow2");
  await lab.virsh("detach-disk", "vda", "--config");
  await lab.virsh("attach-disk", lab.path("new.qcow2"), "vda", "--subdriver", "qcow2", "--config");
  await lab.virsh("snapshot-delete", "s", "--children");
  expect(await firstByte(lab, "a.t")).toBe(2);
});

test("a delete keeps the overlay that older XML does not name", async () => {
  const lab = await SnapshotLab.define(virtbus, "older");
  const old = virtbus.scratch.file("older.xml", await lab.virsh("dumpxml"));
  await lab.virsh("snapshot-create-as", "s", "--disk-only");
  await lab.fill("a.s", 2);
  await virtbus.virsh("define", old);
  await lab.virsh("snapshot-delete", "s");
  expect(await firstByte(lab, "a.s")).toBe(2);
});

test("a delete removes no other file that has the memory file's name, nor memory that a guest uses", async () => {
  const lab = await paused("memory");
  for (const name of ["replaced", "used", "own"])
    await lab.virsh("snapshot-create-as", name, "--memspec", lab.path(name));
  writeFileSync(lab.path("replaced"), "notes");
  await virtbus.define("reader", { devices: diskXml(lab.path("used"), "raw", "vda") });
  await lab.virsh("snapshot-delete", "replaced", "--children");
  expect(lab.files()).toEqual(["a.qcow2", "replaced", "used"]);
});

test("nothing is merged into a file that has taken the base's name, also after the guest has stopped", async () => {
  const lab = await paused("moved");
  await lab.virsh("snapshot-create-as", "s", "--disk-only");
  await lab.poke(0, 2);
  renameSync(lab.path("a.qcow2"), lab.path("a.moved"));
  await lab.disk("a.qcow2");
  await expect(commit(lab)).rejects.toThrow("no longer the file that the guest has open");
  await lab.virsh("snapshot-delete", "s");
  await lab.virsh("destroy");
  await virtbus.virsh("snapshot-create-as moved t --disk-only; snapshot-delete moved t");
  expect([await firstByte(lab, "a.qcow2"), await firstByte(lab, "a.s")]).toEqual([0, 2]);
});

test("a snapshot is refused if two of its targets are one file", async () => {
  const lab = await SnapshotLab.define(virtbus, "aliases", ["a.qcow2", "b.qcow2"]);
  await lab.virsh("start", "--paused");
  symlinkSync(lab.folder, lab.path("folder"));
  symlinkSync("x", lab.path("dangling"));
  writeFileSync(lab.path("empty"), "");
  linkSync(lab.path("empty"), lab.path("hard"));
  const files = lab.files();
  for (const [one, other] of [
    ["x", "folder/x"],
    ["x", "dangling"],
    ["empty", "hard"],
  ]) {
    const take = (...flags: string[]) =>
      lab.virsh("snapshot-create-as", "s", "--diskspec", `vda,file=${lab.path(one)}`, ...flags);
    await expect(take("--memspec", lab.path(other))).rejects.toThrow("already in use");
    await expect(take("--diskspec", `vdb,file=${lab.path(other)}`, "--disk-only")).rejects.toThrow(
      "already in use",
    );
  }
  expect([lab.files(), await lab.chain()]).toEqual([files, ["a.qcow2"]]);
});

test("a commit is refused while a volume of a pool is built on its base", async () => {
  const lab = await paused("cloned");
  await lab.virsh("snapshot-create-as", "s", "--disk-only", "--no-metadata");
  await lab.poke(0, 2);
  await execute("qemu-img", "create", "-f", "qcow2", "-F", "qcow2", "-b", "a.qcow2", lab.path("clone"));
  await virtbus.virsh("pool-create-as", "clones", "dir", "--target", lab.folder);
  await expect(commit(lab)).rejects.toThrow(/clone' is built on/);
  expect(await firstByte(lab, "clone")).toBe(0);
  rmSync(lab.path("clone"));
  await commit(lab);
  // The overlay that the first commit emptied is no clone.
  await lab.virsh("snapshot-create-as", "t", "--disk-only", "--no-metadata");
  await commit(lab);
  expect([await lab.chain(), await lab.bytes()]).toEqual([["a.qcow2"], [2]]);
});
