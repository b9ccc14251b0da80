// Every way in which a block copy or a backup can be cut short, and what it must leave behind.

import {
  chmodSync,
  chownSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { diskXml, eventually, execute, HangingMount, lacksRoot, Virtbus } from "@virtbus/testkit";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { SLOT } from "../test/disk-lab.js";
import { checkpointXml, JobLab, SECOND_DISK } from "../test/job-lab.js";

let virtbus: Virtbus;
let lab: JobLab;
let serial = 0;
beforeAll(async () => {
  virtbus = await Virtbus.up();
});
beforeEach(async () => {
  lab = await JobLab.create(virtbus, `guest${++serial}`);
});
afterEach(async () => {
  await lab[Symbol.asyncDispose]();
  for (const records of ["outputs", "loans"])
    await eventually(() => expect(readdirSync(`${virtbus.root}/lib/qemu/${records}`)).toEqual([]));
});
afterAll(() => virtbus[Symbol.asyncDispose]());

const isLikeDisk = async (file) => (await lab.content(file)).equals(await lab.content("a.qcow2"));
const isShutOff = () => eventually(async () => (await lab.virsh("domstate")) === "shut off");

/** Each of these ends the guest. */
const DEATHS = {
  "a destroy": () => lab.virsh("destroy"),
  "a crash of QEMU": async () => process.kill(await virtbus.qemuPid(lab.name), "SIGKILL"),
  "a SIGTERM to QEMU": async () => process.kill(await virtbus.qemuPid(lab.name), "SIGTERM"),
  async "a crash of virtbus and QEMU"() {
    const pid = await virtbus.qemuPid(lab.name);
    await virtbus.kill();
    process.kill(pid, "SIGKILL");
    await virtbus.start("up");
  },
};

/** A file system that is too small for a target. */
async function smallFolder() {
  const path = virtbus.scratch.file(`${lab.name}-small`);
  mkdirSync(path);
  await execute("mount", "-t", "tmpfs", "-o", "size=1M", "none", path);
  return { path, [Symbol.asyncDispose]: () => execute("umount", "--lazy", path) };
}

/** Makes every write of one kind of record fail. */
async function readOnly(records) {
  const path = `${virtbus.root}/lib/qemu/${records}`;
  await execute("mount", "--bind", "-o", "ro", path, path);
  return { [Symbol.asyncDispose]: () => execute("umount", "--lazy", path) };
}

describe("a block copy", () => {
  test.each(Object.keys(DEATHS))(
    "that is cut short by %s is removed, and can be tried again",
    async (death) => {
      await lab.beginSlowCopy();
      expect(lab.others()).toEqual(["hidden"]);
      await DEATHS[death]();
      await isShutOff();
      await eventually(() => expect(lab.others()).toEqual([]));
      await lab.start();
      await lab.virsh("blockcopy", "vda", lab.path("copy"), "--pivot");
      expect([await lab.chain("vda", "--inactive"), await isLikeDisk("copy")]).toEqual([["copy"], true]);
    },
  );

  test("that is ready has its final name, and a destroy finishes it with the last writes", async () => {
    await lab.virsh("blockcopy", "vda", lab.path("copy"), "--wait");
    expect(lab.others()).toEqual(["copy"]);
    await lab.poke(40, 7, 0, 64 * SLOT);
    await lab.virsh("destroy");
    expect([lab.others(), await isLikeDisk("copy")]).toEqual([["copy"], true]);
    expect(statSync(lab.path("copy")).uid).toBe(process.getuid());
    await execute("qemu-img", "check", lab.path("copy"));
  });

  test("that is ready is removed when QEMU crashes, since it may lack writes", async () => {
    await lab.virsh("blockcopy", "vda", lab.path("copy"), "--wait");
    await DEATHS["a crash of QEMU"]();
    await eventually(() => expect(lab.others()).toEqual([]));
  });

  test("does not take a later file at its name with it", async () => {
    await lab.virsh("blockcopy", "vda", lab.path("copy"), "--wait");
    const pid = await virtbus.qemuPid(lab.name);
    await virtbus.kill();
    process.kill(pid, "SIGKILL");
    rmSync(lab.path("copy"));
    writeFileSync(lab.path("copy"), "mine");
    await virtbus.start("up");
    await isShutOff();
    expect(readFileSync(lab.path("copy"), "utf8")).toBe("mine");
  });

  test("that gets ready while virtbus is away can be pivoted to, frozen by a snapshot and committed into", async () => {
    await lab.beginSlowCopy();
    await virtbus.crashAndRestart();
    expect(lab.others()).toEqual(["hidden"]);
    await lab.hurryCopy();
    await lab.copyIsReady();
    await lab.virsh("blockjob", "vda", "--pivot");
    await lab.virsh("snapshot-create-as", "s", "--disk-only", "--diskspec", "vdb,snapshot=no");
    await lab.poke(1, 9);
    const before = await lab.content("copy.s");
    expect(await execute("qemu-img", "info", "-U", lab.path("copy.s"))).toContain(
      `backing file: ${lab.path("copy")}\n`,
    );
    await lab.virsh("snapshot-delete", "s");
    expect(await lab.virsh("domstats", "--block")).toContain(`block.0.path=${lab.path("copy")}\n`);
    expect(await virtbus.command("locks").output()).not.toContain(".partial");
    await lab.virsh("destroy");
    expect([lab.others(), (await lab.content("copy")).equals(before)]).toEqual([["copy"], true]);
    expect(statSync(lab.path("copy")).uid).toBe(process.getuid());
  });

  test("fails rather than replace a file that has appeared at its name", async () => {
    const events = await lab.events();
    await lab.beginSlowCopy();
    writeFileSync(lab.path("copy"), "mine");
    await lab.hurryCopy();
    await events.prints(/BLOCK_JOB_2 vda 2 1/);
    expect([lab.others(), readFileSync(lab.path("copy"), "utf8")]).toEqual([["copy"], "mine"]);
  });

  test("keeps its name from other jobs and guests", async () => {
    await lab.beginSlowCopy();
    await expect(lab.virsh("blockcopy", "vdb", lab.path("copy"))).rejects.toThrow("is locked");
    await virtbus.define("rival", { devices: diskXml(lab.path("copy"), "qcow2") });
    await expect(virtbus.virsh("start", "rival")).rejects.toThrow(`a job of domain '${lab.name}' writes it`);
    expect(lab.others()).toEqual(["hidden"]);
  });

  test.skipIf(lacksRoot("another owner"))(
    "follows a link to an empty file, and takes its owner and mode",
    async () => {
      writeFileSync(lab.path("empty"), "");
      chownSync(lab.path("empty"), 1234, 1235);
      chmodSync(lab.path("empty"), 0o640);
      symlinkSync("empty", lab.path("link"));
      await lab.beginSlowCopy(lab.path("link"));
      await lab.virsh("blockjob", "vda", "--abort");
      expect([lab.others(), statSync(lab.path("empty")).size]).toEqual([["empty", "link"], 0]);
      await lab.virsh("blockcopy", "vda", lab.path("link"), "--finish");
      expect(lstatSync(lab.path("link")).isSymbolicLink()).toBe(true);
      expect(statSync(lab.path("empty"))).toMatchObject({ uid: 1234, gid: 1235, mode: 0o100640 });
      expect(await isLikeDisk("empty")).toBe(true);
    },
  );

  test("leaves a reused file where it is", async () => {
    await lab.disk("reused");
    await lab.beginSlowCopy(lab.path("reused"), "--reuse-external");
    await lab.virsh("destroy");
    expect(lab.others()).toEqual(["reused"]);
  });

  test.skipIf(lacksRoot("mounts"))("that runs out of space fails, and gives the space back", async () => {
    await using small = await smallFolder();
    const events = await lab.events();
    await lab.virsh("blockcopy", "vda", `${small.path}/copy`);
    await events.prints(/BLOCK_JOB_2 vda 2 1/);
    expect(readdirSync(small.path)).toEqual([]);
  });

  test.skipIf(lacksRoot("mounts"))("can be aborted while the run cannot be stored", async () => {
    await lab.beginSlowCopy();
    await using _broken = await readOnly("status");
    await lab.virsh("blockjob", "vda", "--abort");
    expect(lab.others()).toEqual([]);
  });

  for (const records of ["definitions", "status"]) {
    test.skipIf(lacksRoot("mounts"))(
      `whose pivot cannot store its ${records} stays ready, and is not pivoted later`,
      async () => {
        await lab.virsh("blockcopy", "vda", lab.path("copy"), "--wait");
        {
          await using _broken = await readOnly(records);
          await expect(lab.virsh("blockjob", "vda", "--pivot")).rejects.toThrow("Read-only file system");
        }
        await lab.withXml("checkpoint-create", checkpointXml("later"));
        await virtbus.crashAndRestart();
        await lab.copyIsReady();
        expect([await lab.chain(), await lab.chain("vda", "--inactive")]).toEqual([["a.qcow2"], ["a.qcow2"]]);
        await lab.virsh("blockjob", "vda", "--pivot");
        expect(await lab.chain("vda", "--inactive")).toEqual(["copy"]);
      },
    );
  }

  test.skipIf(lacksRoot("mounts"))(
    "whose pivot QEMU has made holds its guest until the definition is stored",
    async () => {
      await lab.virsh("resume");
      await lab.virsh("blockcopy", "vda", lab.path("copy"), "--wait");
      {
        await using _broken = await readOnly("definitions");
        // This skips the checks of a pivot, as a fault that comes after them would.
        const [{ id }] = await lab.qmp("query-jobs");
        await lab.qmp("job-complete", { id });
        await eventually(async () => (await lab.virsh("domstate")) === "paused");
        await expect(lab.virsh("resume")).rejects.toThrow("the pivot of disk 'vda' is not stored yet");
      }
      await eventually(() => lab.virsh("resume"));
      expect([await lab.chain("vda", "--inactive"), lab.others()]).toEqual([["copy"], ["copy"]]);
    },
  );

  test("is removed once its folder is back, if that was away at the restart", async () => {
    const [folder, away] = [lab.path("mount"), lab.path("away")];
    mkdirSync(folder);
    await lab.beginSlowCopy(`${folder}/copy`);
    const pid = await virtbus.qemuPid(lab.name);
    await virtbus.kill();
    process.kill(pid, "SIGKILL");
    renameSync(folder, away);
    await virtbus.start("up");
    await isShutOff();
    await virtbus.kill();
    await virtbus.start("up");
    renameSync(away, folder);
    await eventually(() => expect(readdirSync(folder)).toEqual([]));
  });
});

describe("a backup", () => {
  async function fullBackup() {
    await lab.beginBackup("full");
    expect(await lab.backupEnds()).toContain("Completed");
  }

  test.each(Object.keys(DEATHS))(
    "that is cut short by %s leaves no disk's file and no checkpoint",
    async (death) => {
      await lab.beginSlowBackup("full");
      await DEATHS[death]();
      await isShutOff();
      await eventually(() => expect(lab.others()).toEqual([]));
      expect(await lab.checkpoints()).toBe("");
      await lab.start();
      await fullBackup();
      expect([await isLikeDisk("full-a"), (await lab.content("full-b")).equals(SECOND_DISK)]).toEqual([
        true,
        true,
      ]);
    },
  );

  test("that is aborted takes its checkpoint with it, and the next one holds all since the last whole one", async () => {
    await fullBackup();
    await lab.poke(40, 3);
    await lab.beginSlowBackup("next", "full");
    await lab.poke(41, 4);
    await lab.virsh("domjobabort");
    expect(await lab.backupEnds()).toContain("Cancelled");
    expect([lab.others(), await lab.checkpoints()]).toEqual([["full-a", "full-b"], "full"]);
    await lab.beginBackup("next", "full");
    await lab.backupEnds();
    await execute("qemu-img", "rebase", "-u", "-F", "qcow2", "-b", lab.path("full-a"), lab.path("next-a"));
    expect(await isLikeDisk("next-a")).toBe(true);
  });

  test("goes on through a restart, and names all its files at the end", async () => {
    await lab.beginSlowBackup("full");
    await virtbus.crashAndRestart();
    expect(lab.others()).toEqual(["hidden", "hidden"]);
    await lab.hurryBackup();
    expect(await lab.backupEnds()).toContain("Completed");
    expect([lab.others(), await lab.checkpoints()]).toEqual([["full-a", "full-b"], "full"]);
    expect(statSync(lab.path("full-a")).uid).toBe(process.getuid());
  });

  test("fails as a whole if a file has appeared at one of its names", async () => {
    await lab.beginSlowBackup("full");
    writeFileSync(lab.path("full-b"), "mine");
    await lab.hurryBackup();
    expect(await lab.backupEnds()).toMatch(/Failed.*another file has appeared/s);
    expect([lab.others(), readFileSync(lab.path("full-b"), "utf8")]).toEqual([["full-b"], "mine"]);
    expect(await lab.checkpoints()).toBe("");
  });

  test("that is refused for its second disk has made nothing for the first", async () => {
    writeFileSync(lab.path("full-b"), "mine");
    await expect(lab.beginBackup("full")).rejects.toThrow("already exists");
    expect([lab.others(), await lab.checkpoints()]).toEqual([["full-b"], ""]);
  });

  test.skipIf(lacksRoot("mounts"))("that runs out of space fails, and gives the space back", async () => {
    await using small = await smallFolder();
    await lab.beginBackup("full", undefined, small.path);
    expect(await lab.backupEnds()).toMatch(/Failed.*No space left/s);
    expect([readdirSync(small.path), await lab.checkpoints()]).toEqual([[], ""]);
  });

  for (const records of ["outputs", "snapshots", "status"]) {
    test.skipIf(lacksRoot("mounts"))(
      `that cannot store its ${records} is refused, and leaves nothing`,
      async () => {
        {
          await using _broken = await readOnly(records);
          await expect(lab.beginBackup("full")).rejects.toThrow("Read-only file system");
          expect([lab.others(), await lab.checkpoints(), await lab.qmp("query-jobs")]).toEqual([[], "", []]);
        }
        await fullBackup();
      },
    );
  }

  test("of a transient guest leaves no bitmap that would refuse the next try", async () => {
    const xml = await lab.virsh("dumpxml", "--inactive");
    await lab.virsh("undefine");
    await lab.beginSlowBackup("full");
    await lab.virsh("destroy");
    await virtbus.virsh("create", virtbus.scratch.file("again.xml", xml), "--paused");
    await fullBackup();
  });
});

test("a delete of a checkpoint that is refused, since someone reads the image, changes nothing", async () => {
  await lab.withXml("checkpoint-create", checkpointXml("kept"));
  await lab.virsh("destroy");
  const socket = virtbus.scratch.file("reader.nbd");
  const pidFile = virtbus.scratch.file("reader.pid");
  await execute(
    "qemu-nbd",
    "--fork",
    "--pid-file",
    pidFile,
    "-r",
    "-f",
    "qcow2",
    "-k",
    socket,
    lab.path("a.qcow2"),
  );
  await expect(lab.virsh("checkpoint-delete", "kept")).rejects.toThrow("lock");
  process.kill(Number(readFileSync(pidFile, "utf8")), "SIGKILL");
  await virtbus.crashAndRestart();
  await lab.start();
  expect(await lab.virsh("checkpoint-dumpxml", "kept", "--size")).toContain("bitmap='kept' size='0'");
});

describe.skipIf(lacksRoot("mounts"))("a mount that hangs", () => {
  test("is refused as a target before QEMU is pointed at it, and works once it is back", async () => {
    await using mount = await HangingMount.create();
    await mount.hang();
    await expect(lab.virsh("blockcopy", "vda", mount.file("copy"))).rejects.toThrow("does not answer");
    await expect(lab.beginBackup("full", undefined, mount.path)).rejects.toThrow("does not answer");
    expect([await lab.qmp("query-jobs"), await lab.checkpoints()]).toEqual([[], ""]);
    mount.revive();
    await eventually(() => lab.beginBackup("full", undefined, mount.path));
    expect(await lab.backupEnds()).toContain("Completed");
    await lab.virsh("blockcopy", "vda", mount.file("copy"), "--pivot");
    await lab.virsh("destroy");
    expect(readdirSync(mount.behind()).sort()).toEqual(["copy", "full-a", "full-b"]);
  });

  test("under a disk holds up 64 reads of its size, and nothing else", async () => {
    await using mount = await HangingMount.create();
    await virtbus.define("far", { devices: diskXml(mount.file("disk", Buffer.alloc(SLOT))) });
    await mount.hang();
    const reads = virtbus.python(`
import concurrent.futures
def read(_):
    try: libvirt.openReadOnly(URI).lookupByName("far").blockInfo("vda")
    except libvirt.libvirtError as error: return "does not answer" in str(error)
print("asking")
print(sum(concurrent.futures.ThreadPoolExecutor(64).map(read, range(64))))`);
    await reads.prints(/asking/);
    await lab.virsh("blockcopy", "vda", lab.path("copy"), "--finish");
    expect(await reads.output()).toBe("asking\n64");
  });
});
