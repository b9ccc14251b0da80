import { chmodSync, existsSync, statSync } from "node:fs";
import { diskXml, eventually, execute, fitsSchema, Virtbus } from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { DiskLab } from "./disk-lab.js";

let virtbus: Virtbus;
beforeAll(async () => {
  virtbus = await Virtbus.up();
});
afterAll(() => virtbus[Symbol.asyncDispose]());

const overlay = (lab, name) => lab.virsh("snapshot-create-as", name, "--disk-only", "--no-metadata");
const locks = async (lab) =>
  JSON.parse(await virtbus.command("locks", "--json").output())
    .filter(({ domain }) => domain === lab.name)
    .map(({ resource, mode }) => `${resource.slice(lab.folder.length + 1)} ${mode}`);

describe("a real guest", () => {
  let lab: DiskLab;
  const written = [];
  const write = async (text) => lab.write(written.push(text) - 1, text);
  /** The guest, the XML and the headers on disk all agree. */
  async function expectChain(...chain) {
    expect([await lab.chain(), await lab.chain("vda", "--inactive")]).toEqual([chain, chain]);
    expect([await lab.read(), await lab.text(chain[0])]).toEqual([written.join(" "), written.join(" ")]);
  }
  beforeAll(async () => {
    lab = new DiskLab(virtbus, "real");
    chmodSync(lab.folder, 0o700);
    await virtbus.boot("real", { devices: await lab.disk("a.raw") });
    for (const name of ["1", "2", "3", "4"]) {
      await write(`under${name}`);
      await overlay(lab, name);
    }
  });

  test("keeps its data through a commit below the top, which deletes what it emptied", async () => {
    const events = await lab.events();
    await lab.virsh("blockcommit", "vda", "--top", lab.path("a.2"), "--shallow", "--delete", "--wait");
    await events.prints(/BLOCK_JOB \S+a.4 3 0\nBLOCK_JOB_2 vda 3 0\n/);
    await expectChain("a.4", "a.3", "a.1", "a.raw");
    expect(existsSync(lab.path("a.2"))).toBe(false);
  });

  test("through a pull down to a base", async () => {
    await lab.virsh("blockpull", "vda", "--base", "vda[2]", "--wait");
    await expectChain("a.4", "a.1", "a.raw");
    expect(await locks(lab)).toEqual(["a.1 shared", "a.4 exclusive", "a.raw shared"]);
  });

  test("through a shallow copy, with a write while it mirrors", async () => {
    await lab.virsh("blockcopy", "vda", lab.path("shallow"), "--shallow", "--transient-job", "--wait");
    await write("mirrored");
    const xml = await lab.virsh("dumpxml");
    expect(xml).toMatch(/<mirror type='file' file='\S+shallow' format='qcow2' job='copy' ready='yes'>/);
    await fitsSchema(xml, "domain");
    await expect(lab.virsh("blockpull", "vda")).rejects.toThrow("already in active block job");
    await expect(lab.virsh("managedsave")).rejects.toThrow("domain has active block job");
    await lab.virsh("blockjob", "vda", "--pivot");
    await expectChain("shallow", "a.1", "a.raw");
  });

  test("through an active commit, whose pivot clients do not see as a pause", async () => {
    const events = await lab.events();
    await expect(lab.virsh("blockcommit", "vda")).rejects.toThrow("requires active flag");
    await lab.virsh("blockcommit", "vda", "--active", "--pivot");
    await events.prints(/BLOCK_JOB_2 vda 4 3\n.*\nBLOCK_JOB_2 vda 4 0\n/);
    await write("committed");
    await expectChain("a.raw");
    expect(events.stdout).not.toContain("LIFECYCLE");
    expect(await locks(lab)).toEqual(["a.raw exclusive"]);
  });

  test("through a full pull, and copies into a raw file and into one that is reused", async () => {
    await overlay(lab, "5");
    await lab.virsh("blockpull", "vda", "--wait");
    await expectChain("a.5");
    await lab.virsh("blockcopy", "vda", lab.path("copy.raw"), "--raw", "--finish");
    expect(await execute("qemu-img", "info", lab.path("copy.raw"))).toContain("file format: raw");
    expect(await lab.text("copy.raw")).toBe(written.join(" "));
    await expect(lab.virsh("blockcopy", "vda", lab.path("copy.raw"))).rejects.toThrow("already exists");
    await expect(lab.virsh("blockcopy", "vda", lab.path("a.5"), "--reuse-external")).rejects.toThrow(
      "in use",
    );
    await write("reused");
    await lab.virsh("blockcopy", "vda", lab.path("copy.raw"), "--reuse-external", "--pivot");
    await expectChain("copy.raw");
  });

  test("sees its disk grow, and is told of and counted for its writes", async () => {
    await lab.virsh("blockresize", "vda", "16M");
    await eventually(async () => (await lab.run("cat /sys/block/vda/size")) === "32768");
    expect(await lab.virsh("domblkinfo", "vda")).toMatch(/Capacity: +16777216\n.*\nPhysical: +16777216/);
    const events = await lab.events();
    await lab.virsh("domblkthreshold", "vda", "4096");
    await write("far");
    await events.prints(/BLOCK_THRESHOLD vda \S+copy.raw 4096 \d+/);
    expect(await lab.virsh("domblkstat", "vda")).toMatch(/vda wr_bytes [1-9]/);
    const peek = "print(libvirt.open(URI).lookupByName('real').blockPeek('vda', 0, 6))";
    expect(await virtbus.python(peek).output()).toBe("b'under1'");
    await lab.virsh("destroy");
    expect(await lab.virsh("domblkinfo", "vda")).toMatch(/Capacity: +16777216/);
  });
});

async function filled(name) {
  const lab = new DiskLab(virtbus, name);
  await virtbus.define(name, { devices: await lab.disk("a.qcow2", "vda", "64M") });
  await lab.virsh("start");
  await lab.poke(0, 1, 0, 48 << 20);
  await overlay(lab, "top");
  await lab.poke(0, 2, 0, 40 << 20);
  return lab;
}

test("a slow job shows its progress, changes its speed, and leaves nothing when it is aborted", async () => {
  const lab = await filled("slow");
  const events = await lab.events();
  await lab.virsh("blockcopy", "vda", lab.path("copy"), "--bandwidth", "1", "--buf-size", "65536");
  await lab.virsh("blockjob", "vda", "--bandwidth", "3000", "--bytes");
  const [, done, total] = (await lab.virsh("blockjob", "vda", "--raw", "--bytes")).match(
    /type=Block Copy\s+bandwidth=3000\s+cur=(\d+)\s+end=(\d+)/,
  );
  expect(Number(done)).toBeLessThan(Number(total));
  await expect(lab.virsh("blockjob", "vda", "--pivot")).rejects.toThrow("not ready for pivot");
  await virtbus.define("rival", { devices: diskXml(lab.path("copy"), "qcow2") });
  await expect(virtbus.virsh("start", "rival")).rejects.toThrow("is locked");
  await lab.virsh("blockjob", "vda", "--abort");
  await events.prints(/BLOCK_JOB_2 vda 2 2/);
  expect([lab.files(), await lab.chain()]).toEqual([
    ["a.qcow2", "a.top"],
    ["a.top", "a.qcow2"],
  ]);
});

test("jobs go on through a restart of virtbus, or are found finished", async () => {
  const lab = await filled("restart");
  const before = await lab.content("a.top");
  await lab.virsh("blockcommit", "vda", "--active", "--bandwidth", "1");
  await virtbus.crashAndRestart();
  expect(await lab.virsh("blockjob", "vda", "--raw")).toContain("type=Active Block Commit");
  await lab.virsh("blockjob", "vda", "--bandwidth", "0");
  await eventually(async () => (await lab.virsh("dumpxml")).includes("job='active-commit' ready='yes'"));
  await lab.virsh("blockjob", "vda", "--pivot");
  await overlay(lab, "next");
  await lab.virsh("blockpull", "vda", "--bandwidth", "40");
  await virtbus.kill();
  await eventually(() => statSync(lab.path("a.next")).size > 48 << 20);
  await virtbus.start("up");
  await lab.jobEnds();
  expect([await lab.chain("vda", "--inactive"), await locks(lab)]).toEqual([
    ["a.next"],
    ["a.next exclusive"],
  ]);
  expect((await lab.content("a.next")).equals(before)).toBe(true);
});

test("a commit is refused if another domain needs the base, and a pull if an internal snapshot does", async () => {
  const lab = await filled("guarded");
  await execute(
    "qemu-img",
    "create",
    "-f",
    "qcow2",
    "-F",
    "qcow2",
    "-b",
    lab.path("a.qcow2"),
    lab.path("clone"),
  );
  await virtbus.define("clone", { devices: diskXml(lab.path("clone"), "qcow2") });
  await expect(lab.virsh("blockcommit", "vda", "--active")).rejects.toThrow("which domain 'clone' also uses");
  await lab.virsh("snapshot-create-as", "inner");
  await expect(lab.virsh("blockpull", "vda")).rejects.toThrow("would destroy the internal snapshot 'inner'");
});

test("I/O limits hold from the start, and change live and for the next start", async () => {
  const lab = new DiskLab(virtbus, "tuned");
  await virtbus.define("tuned", {
    devices: await lab.disk("a.raw", "vda", "1M", "<iotune><total_iops_sec>500</total_iops_sec></iotune>"),
  });
  await lab.virsh("start");
  const inQemu = async () =>
    JSON.parse(await lab.virsh("qemu-monitor-command", "query-block")).return[0].inserted;
  expect(await inQemu()).toMatchObject({ iops: 500 });
  const events = await lab.events();
  await lab.virsh(
    "blkdeviotune",
    "vda",
    "--read-bytes-sec",
    "1000",
    "--read-bytes-sec-max",
    "2000",
    "--live",
  );
  await events.prints(/TUNABLE .*'blkdeviotune.disk': 'vda'.*'blkdeviotune.read_bytes_sec': 1000/);
  expect(await inQemu()).toMatchObject({ iops: 500, bps_rd: 1000, bps_rd_max: 2000 });
  await expect(
    lab.virsh("blkdeviotune", "vda", "--total-bytes-sec", "1", "--write-bytes-sec", "1"),
  ).rejects.toThrow("cannot be set at the same time");
  await lab.virsh("blkdeviotune", "vda", "--write-iops-sec", "9", "--config");
  expect(await lab.virsh("blkdeviotune", "vda")).toMatch(/read_bytes_sec : 1000.*total_iops_sec : 500/s);
  expect(await lab.virsh("dumpxml", "--inactive")).toMatch(
    /<iotune>\s*<write_iops_sec>9<\/write_iops_sec>\s*<\/iotune>/,
  );
});
