import { chmodSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { AGENT, diskXml, execute, fitsSchema, Virtbus } from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { DiskLab } from "./disk-lab.js";

let virtbus: Virtbus;
beforeAll(async () => {
  virtbus = await Virtbus.up();
});
afterAll(() => virtbus[Symbol.asyncDispose]());

async function defined(name, ...files) {
  const lab = new DiskLab(virtbus, name);
  const disks = await Promise.all(files.map((file, index) => lab.disk(file, `vd${"abc"[index]}`)));
  await virtbus.define(name, { devices: disks.join("") });
  return lab;
}

describe("a real guest", () => {
  let lab: DiskLab;
  const both = () => lab.read("vda", "vdb");
  beforeAll(async () => {
    lab = new DiskLab(virtbus, "real");
    const devices = (await lab.disk("a.qcow2")) + (await lab.disk("b.qcow2", "vdb")) + AGENT;
    // QEMU's user may not enter it, so every image has to be handed over.
    chmodSync(lab.folder, 0o700);
    await virtbus.boot("real", { devices });
  });

  test("goes back to an internal snapshot with its memory and both disks", async () => {
    await lab.write(0, "a1");
    await lab.write(0, "b1", "vdb");
    await lab.run("memory=first");
    await lab.virsh("snapshot-create-as", "inner");
    await lab.write(1, "a2");
    await lab.write(0, "b2", "vdb");
    await lab.run("memory=second");
    const events = await lab.events();
    await lab.virsh("snapshot-revert", "inner");
    expect(await virtbus.state("real")).toBe("running (from snapshot)");
    await events.prints(/LIFECYCLE 5 6\nLIFECYCLE 2 3\nLIFECYCLE 4 2\nLIFECYCLE 0 3\n/);
    expect([await both(), await lab.run("echo $memory")]).toEqual(["a1 b1", "first"]);
  });

  test.each([["paused"], ["live", "--live"]])(
    "goes back to an external snapshot with memory, made %s",
    async (name, ...flags) => {
      await lab.write(1, name);
      await lab.run(`memory=${name}`);
      await lab.virsh("snapshot-create-as", name, "--memspec", lab.path(`${name}.mem`), ...flags);
      expect((await lab.chain("vdb"))[0]).toBe(`b.${name}`);
      await lab.write(2, "later");
      await lab.run("memory=later");
      await lab.virsh("snapshot-revert", name);
      expect([await both(), await lab.run("echo $memory")]).toEqual([`a1 ${name} b1`, name]);
      expect(lab.files()).not.toContain(`a.${name}`);
      await fitsSchema(await lab.virsh("snapshot-dumpxml", name), "domainsnapshot");
    },
  );

  test("keeps its data while external snapshots are deleted under it", async () => {
    await lab.write(3, "top");
    await lab.virsh("snapshot-delete", "paused");
    expect(await lab.chain()).toHaveLength(2);
    await lab.virsh("snapshot-delete", "live");
    expect(await both()).toBe("a1 live top b1");
    expect(await lab.chain("vda", "--inactive")).toEqual(["a.qcow2"]);
    expect(lab.files()).toEqual(["a.qcow2", "b.qcow2"]);
  });

  test("keeps its base image through: internal, external, revert to the first, delete the second", async () => {
    await lab.virsh("snapshot-create-as", "outer", "--disk-only", "--atomic");
    await lab.write(4, "gone");
    await lab.virsh("snapshot-revert", "inner");
    expect([await both(), await lab.chain()]).toEqual(["a1 b1", ["a.qcow2"]]);
    await lab.virsh("snapshot-revert", "outer", "--running");
    expect(await both()).toBe("a1 live top b1");
    await lab.virsh("snapshot-revert", "inner");
    await lab.virsh("snapshot-delete", "outer");
    expect([await both(), lab.files()]).toEqual(["a1 b1", ["a.qcow2", "b.qcow2"]]);
  });

  test("has written out its file system for a quiesced snapshot, and can write again after it", async () => {
    await lab.run("mke2fs /dev/vdb >/dev/null; mount -t ext4 /dev/vdb /mnt; echo cached >/mnt/file");
    await lab.virsh(
      "snapshot-create-as",
      "quiet",
      "--disk-only",
      "--quiesce",
      "--diskspec",
      "vda,snapshot=no",
    );
    expect(await lab.run("echo thawed >/mnt/file; sync; cat /mnt/file")).toBe("thawed");
    const frozen = virtbus.scratch.file("frozen", await lab.content("b.qcow2"));
    expect(await execute("debugfs", "-R", "cat /file", frozen)).toBe("cached");
    await lab.virsh("destroy");
    expect(statSync(lab.path("b.quiet")).uid).toBe(process.getuid());
  });
});

test("the tree is listed by every filter, survives a crash, and can be redefined", async () => {
  const lab = await defined("tree", "a.qcow2");
  await lab.virsh("snapshot-create-as", "root", "a <note>");
  await lab.virsh("start");
  await lab.virsh("snapshot-create-as", "2");
  await lab.virsh("snapshot-create-as", "disk", "--disk-only");
  await lab.virsh("snapshot-revert", "root");
  await lab.virsh("snapshot-create-as", "branch");
  await virtbus.crashAndRestart();
  const list = async (...flags) =>
    (await lab.virsh("snapshot-list", "--name", ...flags)).split("\n").join(" ");
  const lists = {
    "--topological": "root 2 branch disk",
    "--roots": "root",
    "--leaves": "branch disk",
    "--no-leaves": "2 root",
    "--inactive": "branch root",
    "--active": "2",
    "--disk-only": "disk",
    "--internal": "2 branch root",
    "--external": "disk",
    "--no-metadata": "",
    "--from root": "2 branch",
    "--from root --descendants": "2 branch disk",
  };
  for (const [flags, names] of Object.entries(lists))
    expect(await list(...flags.split(" ")), flags).toBe(names);
  expect(await lab.virsh("snapshot-current", "--name")).toBe("branch");
  expect(await lab.virsh("snapshot-parent", "disk")).toBe("2");
  expect(await virtbus.python("print(libvirt.open(URI).lookupByName('tree').snapshotNum(1))").output()).toBe(
    "1",
  );
  expect(await virtbus.virsh("list", "--all", "--with-snapshot", "--name")).toContain("tree");
  await expect(lab.virsh("snapshot-create-as", "root")).rejects.toThrow("domain moment root already exists");
  await expect(lab.virsh("undefine")).rejects.toThrow("cannot delete inactive domain with 4 snapshots");

  const xml = await lab.virsh("snapshot-dumpxml", "disk");
  await lab.virsh("snapshot-delete", "disk", "--metadata");
  const redefine = (text) => lab.virsh("snapshot-create", virtbus.scratch.file("s.xml", text), "--redefine");
  await expect(redefine(xml.replace("<name>2<", "<name>none<"))).rejects.toThrow(
    "parent none for snapshot disk not found",
  );
  await redefine(xml);
  expect(await lab.virsh("snapshot-dumpxml", "disk")).toBe(xml);
  await lab.virsh("snapshot-revert", "2", "--paused");
  expect(await virtbus.state("tree")).toBe("paused (from snapshot)");
  await lab.virsh("snapshot-delete", "root", "--children-only");
  expect([await list(), lab.files()]).toEqual(["root", ["a.qcow2"]]);
  await lab.virsh("destroy");
  await lab.virsh("undefine", "--snapshots-metadata");
  expect(await execute("qemu-img", "snapshot", "-l", lab.path("a.qcow2"))).toMatch(/TAG.*\n1 +root .*$/);
});

test.each(["running", "stopped"])(
  "a snapshot of a %s domain that fails on one disk leaves nothing on any",
  async (state) => {
    const lab = await defined(`atomic-${state}`, "a.qcow2", "b.raw");
    if (state === "running") await lab.virsh("start");
    const attempt = (file) =>
      lab.virsh("snapshot-create-as", "s", "--disk-only", "--diskspec", `vdb,file=${lab.path(file)}`);
    await expect(attempt("nowhere/b.s")).rejects.toThrow(/failed to create image file .*nowhere/);
    writeFileSync(lab.path("precious"), "data");
    await expect(attempt("precious")).rejects.toThrow("already exists");
    await expect(attempt("a.s")).rejects.toThrow("already in use");
    await expect(lab.virsh("snapshot-create-as", "s")).rejects.toThrow(
      "disk vdb unsupported for storage type raw",
    );
    expect([lab.files(), await lab.chain(), await lab.virsh("snapshot-list")]).toEqual([
      ["a.qcow2", "b.raw", "precious"],
      ["a.qcow2"],
      "",
    ]);
    expect(readFileSync(lab.path("precious"), "utf8")).toBe("data");
    await attempt("b.s");
    await lab.virsh("snapshot-delete", "s");
    expect(await lab.chain("vdb")).toEqual(["b.raw"]);
  },
);

test("an image that a clone or another domain is built on is neither merged into nor removed", async () => {
  const lab = await defined("shared", "a.qcow2");
  await lab.virsh("snapshot-create-as", "first", "--disk-only");
  await lab.virsh("snapshot-create-as", "second", "--disk-only");
  const clone = (base, path) =>
    execute("qemu-img", "create", "-f", "qcow2", "-F", "qcow2", "-b", lab.path(base), path);
  await clone("a.qcow2", lab.path("clone"));
  await clone("a.first", virtbus.scratch.file("elsewhere"));
  await virtbus.define("tenant", { devices: diskXml(virtbus.scratch.file("elsewhere"), "qcow2") });
  const before = ["a.qcow2", "a.first"].map((file) => readFileSync(lab.path(file)));
  await execute("qemu-io", "-c", "write -P 7 0 64k", lab.path("a.second"));
  await lab.virsh("snapshot-revert", "first");
  await lab.virsh("snapshot-delete", "first", "--children");
  expect(
    ["a.qcow2", "a.first"].every((file, index) => readFileSync(lab.path(file)).equals(before[index])),
  ).toBe(true);
  expect(lab.files()).not.toContain("a.second");
});

test("a revert that is risky needs force, and one that cannot work leaves the guest running", async () => {
  const lab = await defined("risky", "a.qcow2");
  await lab.virsh("start");
  await lab.virsh("suspend");
  await lab.virsh("snapshot-create-as", "s", "--memspec", lab.path("mem"));
  // QEMU would abort here if it had not taken its disks back.
  await lab.virsh("snapshot-create-as", "inner");
  expect(await virtbus.state("risky")).toBe("paused (user)");
  renameSync(lab.path("mem"), lab.path("away"));
  await expect(lab.virsh("snapshot-revert", "s")).rejects.toThrow(/Failed to open file .*mem/);
  expect(await virtbus.state("risky")).toBe("paused (user)");
  renameSync(lab.path("away"), lab.path("mem"));
  await lab.virsh("managedsave");
  await expect(lab.virsh("snapshot-revert", "s")).rejects.toThrow(
    "revert requires force: the domain's managed save",
  );
  await lab.virsh("snapshot-revert", "s", "--force");
  expect(await virtbus.state("risky")).toBe("paused (from snapshot)");
  await lab.virsh("snapshot-delete", "inner");
  await lab.virsh("blockcommit", "vda", "--active", "--pivot");
  await expect(lab.virsh("snapshot-revert", "s", "--force")).rejects.toThrow(
    "no longer has its data: a block commit",
  );
});

test("a managed save follows its disk through a snapshot and its deletion", async () => {
  const lab = await defined("asleep", "a.qcow2");
  await lab.virsh("start");
  await lab.virsh("snapshot-create-as", "s", "--disk-only");
  await lab.virsh("managedsave");
  await lab.virsh("snapshot-delete", "s");
  await lab.virsh("snapshot-create-as", "t", "--disk-only");
  await lab.virsh("start");
  expect([await virtbus.state("asleep"), await lab.chain()]).toEqual([
    "running (restored)",
    ["a.t", "a.qcow2"],
  ]);
  await lab.virsh("snapshot-create-as", "last", "--disk-only", "--halt");
  expect([await virtbus.state("asleep"), (await lab.chain())[0]]).toEqual([
    "shut off (from snapshot)",
    "a.last",
  ]);
});
