/** Snapshots whose steps fail, are raced, or are cut short by a crash, while others use the same disks. */
import { copyFileSync, mkdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import {
  diskXml,
  eventually,
  execute,
  guestXml,
  HangingMount,
  KERNEL,
  Started,
  Virtbus,
} from "@virtbus/testkit";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { CRASH, SnapshotLab } from "../test/snapshot-lab.js";

const TWO_DISKS = ["a.qcow2", "b.qcow2"];
const PATH = process.env.PATH;

let virtbus: Virtbus;
beforeEach(async () => {
  virtbus = new Virtbus();
  const real = await execute("sh", "-c", "command -v qemu-img");
  const trap = virtbus.scratch.file("trap");
  mkdirSync(virtbus.scratch.file("bin"));
  const wrapper = `#!/bin/sh\nreal() { ${real} "$@"; }\n[ ! -e ${trap} ] || . ${trap}\nexec ${real} "$@"\n`;
  writeFileSync(virtbus.scratch.file("bin/qemu-img"), wrapper, { mode: 0o755 });
  process.env.PATH = `${virtbus.scratch.file("bin")}:${PATH}`;
  await virtbus.start("up");
});
afterEach(async () => {
  process.env.PATH = PATH;
  await virtbus[Symbol.asyncDispose]();
});

/** Runs shell code before the next qemu-img whose arguments match a shell pattern. `real "$@"` is that qemu-img. */
function onQemuImg(pattern: string, code: string) {
  const trap = virtbus.scratch.file("trap");
  writeFileSync(trap, `case "$*" in ${pattern}) rm ${trap}; ${code};; esac\n`);
}

function bookPath(uuid: string) {
  return join(virtbus.root, "lib/qemu/snapshots", `${uuid}.json`);
}

/** A guest with the snapshot "s" of zeros, which has since written 7 and 8 to its disks. */
async function ahead(kind: "internal" | "external" | "stopped", options = {}) {
  const lab = await SnapshotLab.define(virtbus, "g", TWO_DISKS, options);
  if (kind === "stopped") {
    await lab.virsh("snapshot-create-as", "s");
    await lab.fill("a.qcow2", 7);
    await lab.fill("b.qcow2", 8);
    return lab;
  }
  await lab.virsh("start");
  await lab.virsh("snapshot-create-as", "s", ...(kind === "external" ? ["--memspec", lab.path("mem")] : []));
  await lab.poke(0, 7);
  await lab.poke(0, 8, 1);
  return lab;
}

const both = (lab: SnapshotLab) => lab.bytes("vda", "vdb");

/** Waits until the jobs that follow a restart are through. */
const settled = (lab: SnapshotLab) => lab.virsh("autostart", "--disable");

describe.each(["internal", "external"] as const)("a revert to a running %s snapshot", (kind) => {
  test.each(["prepare", "started"])("is undone if the hook %s fails", async (operation) => {
    const lab = await ahead(kind);
    const before = [lab.files(), await lab.tags(), await lab.chain("vda", "--inactive")];
    lab.onHook(operation, "exit 1");
    await expect(lab.virsh("snapshot-revert", "s")).rejects.toThrow("the guest was booted from its disks");
    await virtbus.crashAndRestart();
    await virtbus.virsh("destroy g; start g");
    expect(await both(lab)).toEqual([7, 8]);
    expect([lab.files(), await lab.tags(), await lab.chain("vda", "--inactive")]).toEqual(before);
  });

  test.each(["stopped", "prepare", "started"])(
    "is finished after a crash in the hook %s",
    async (operation) => {
      const lab = await ahead(kind);
      lab.onHook(operation, CRASH);
      await lab.crashes(["snapshot-revert", "s"]);
      await settled(lab);
      expect([await lab.state(), await both(lab)]).toEqual(["running (from snapshot)", [0, 0]]);
      expect(await lab.chain("vda", "--inactive")).toEqual(await lab.chain());
      expect(await lab.tags()).toEqual(kind === "internal" ? ["s"] : []);
      await eventually(() => !lab.files().includes("a.s"));
    },
  );

  test("leaves the guest paused after a crash, if it was asked to", async () => {
    const lab = await ahead(kind);
    lab.onHook("start", CRASH);
    await lab.crashes(["snapshot-revert", "s", "--paused"]);
    await virtbus.reaches("g", "paused (from snapshot)");
  });

  test("brings a transient guest back after a crash", async () => {
    const lab = await ahead(kind);
    await virtbus.virsh("snapshot-delete g s; undefine g");
    await lab.virsh("snapshot-create-as", "t", ...(kind === "external" ? ["--memspec", lab.path("t")] : []));
    await lab.poke(0, 9);
    lab.onHook("prepare", CRASH);
    await lab.crashes(["snapshot-revert", "t"]);
    await virtbus.reaches("g", "running (from snapshot)");
    expect([await both(lab), await lab.virsh("snapshot-list", "--name")]).toEqual([[7, 8], "t"]);
  });

  test("spares what was written to a disk while virtbus was away", async () => {
    const lab = await ahead(kind);
    const [top] = await lab.chain();
    lab.onHook("release", CRASH);
    await lab.crashes(["snapshot-revert", "s"], () => lab.fill(top, 5));
    await settled(lab);
    expect([await lab.state(), await both(lab)]).toEqual(["running (booted)", [5, 8]]);
  });

  test("is undone by a destroy during its start, which leaves the guest off", async () => {
    const lab = await ahead(kind);
    const mark = virtbus.scratch.file("starting");
    lab.onHook("start", `echo >${mark}; sleep 60`);
    const refused = expect(lab.virsh("snapshot-revert", "s")).rejects.toThrow("The revert was undone");
    await eventually(() => readFileSync(mark));
    await lab.virsh("destroy");
    await refused;
    expect([await lab.state(), await both(lab)]).toEqual(["shut off (destroyed)", [7, 8]]);
  });
});

describe("a revert of a stopped guest's two disks", () => {
  const SECOND = "snapshot\\ -a*b.qcow2*";

  test.each(["snapshot\\ -c*b.qcow2*", SECOND])("is undone if qemu-img %s fails", async (step) => {
    const lab = await ahead("stopped");
    onQemuImg(step, "exit 1");
    await expect(lab.virsh("snapshot-revert", "s")).rejects.toThrow("The revert was undone");
    await virtbus.crashAndRestart();
    await lab.virsh("start");
    expect([await both(lab), await lab.tags(), await lab.tags("b.qcow2")]).toEqual([[7, 8], ["s"], ["s"]]);
  });

  test("is undone later if a reader is in the way of that, and the guest does not start before", async () => {
    const lab = await ahead("stopped");
    const [reached, go] = ["reached", "go"].map((name) => virtbus.scratch.file(name));
    onQemuImg(SECOND, `echo >${reached}; until [ -e ${go} ]; do sleep 0.1; done; exit 1`);
    const refused = expect(lab.virsh("snapshot-revert", "s")).rejects.toThrow("will be undone");
    await eventually(() => readFileSync(reached));
    {
      await using _reader = await lab.reader("a.qcow2");
      writeFileSync(go, "");
      await refused;
      await expect(lab.virsh("start")).rejects.toThrow("cannot be undone");
      await virtbus.crashAndRestart();
    }
    await lab.virsh("start");
    expect([await both(lab), await lab.tags()]).toEqual([[7, 8], ["s"]]);
  });

  test("is undone though qemu-img can apply no snapshot, if no disk was changed", async () => {
    const lab = await ahead("stopped");
    writeFileSync(virtbus.scratch.file("trap"), 'case "$*" in snapshot\\ -a*) exit 1;; esac\n');
    await expect(lab.virsh("snapshot-revert", "s")).rejects.toThrow("The revert was undone");
    await lab.virsh("start", "--paused");
    expect([await both(lab), await lab.tags()]).toEqual([[7, 8], ["s"]]);
  });

  test("is finished after a crash between them", async () => {
    const lab = await ahead("stopped");
    onQemuImg(SECOND, `${CRASH}; exit 1`);
    await lab.crashes(["snapshot-revert", "s"]);
    await settled(lab);
    expect([await both(lab), await lab.tags(), await lab.tags("b.qcow2")]).toEqual([[0, 0], ["s"], ["s"]]);
  });

  test.each(["written to", "restored from a backup"])(
    "is undone if one was %s after a crash",
    async (how) => {
      const lab = await ahead("stopped");
      await lab.disk("backup");
      await lab.fill("backup", 5);
      onQemuImg(SECOND, `${CRASH}; exit 1`);
      await lab.crashes(["snapshot-revert", "s"], async () =>
        how === "written to" ? lab.fill("b.qcow2", 5) : copyFileSync(lab.path("backup"), lab.path("b.qcow2")),
      );
      await lab.virsh("start");
      expect(await both(lab)).toEqual([7, 5]);
    },
  );

  test("is never carried out if the first release noted it", async () => {
    const lab = await ahead("stopped");
    const path = bookPath(await lab.virsh("domuuid"));
    const revert = { name: "s", copies: [], config: await lab.virsh("dumpxml") };
    await virtbus.kill();
    writeFileSync(path, JSON.stringify({ ...JSON.parse(readFileSync(path, "utf8")), revert }));
    await virtbus.start("up");
    await lab.virsh("start");
    expect(await both(lab)).toEqual([7, 8]);
    expect(JSON.parse(readFileSync(path, "utf8")).revert).toBeUndefined();
  });
});

describe("a revert is refused with the guest still running", () => {
  async function refuses(lab: SnapshotLab, cause: RegExp) {
    const before = [await lab.virsh("domid"), await both(lab), lab.files()];
    await expect(lab.virsh("snapshot-revert", "s")).rejects.toThrow(cause);
    expect([await lab.virsh("domid"), await both(lab), lab.files()]).toEqual(before);
    expect(await lab.state()).toMatch(/^running/);
  }

  /** The guest has since been started without the devices of its snapshot. */
  async function without(lab: SnapshotLab, disks = TWO_DISKS) {
    const devices = disks.map((file, index) => diskXml(lab.path(file), "qcow2", `vd${"ab"[index]}`)).join("");
    await virtbus.define("g", { devices, more: `<uuid>${await lab.virsh("domuuid")}</uuid>` });
    await virtbus.virsh("destroy g; start g");
  }

  test("if its kernel, an output's folder or its network is gone", async () => {
    const network = "<network><name>n</name></network>";
    await virtbus.withXml("net-create", network);
    const kernel = virtbus.scratch.file("kernel", readFileSync(KERNEL));
    const output = virtbus.scratch.file("out/serial", "");
    const devices = `<interface type='network'><source network='n'/></interface>
      <serial type='file'><source path='${output}'/><target port='1'/></serial>`;
    const lab = await SnapshotLab.define(virtbus, "g", TWO_DISKS, { devices });
    await virtbus.withXml(
      "define",
      (await lab.virsh("dumpxml")).replace("</os>", `<kernel>${kernel}</kernel></os>`),
    );
    await virtbus.virsh("start g --paused; snapshot-create-as g s");
    await without(lab);
    await virtbus.virsh("net-destroy", "n");
    for (const path of [kernel, join(output, "..")]) rmSync(path, { recursive: true });
    await refuses(lab, /kernel.*out\/serial.*Network not found/s);
  });

  test("if a device of the host is gone", async () => {
    const lab = await ahead("internal");
    const usb = "<hostdev type='usb'><source><vendor id='0xdead'/><product id='0xbeef'/></source></hostdev>";
    const xml = (await lab.virsh("snapshot-dumpxml", "s")).replace("</devices>", `${usb}</devices>`);
    await lab.virsh("snapshot-create", virtbus.scratch.file("s.xml", xml), "--redefine");
    await refuses(lab, /could not be started.*dead/);
  });

  test("if another guest has one of its disks", async () => {
    const lab = await SnapshotLab.define(virtbus, "g", [...TWO_DISKS, "c.qcow2"]);
    await virtbus.virsh("start g");
    await lab.virsh("snapshot-create-as", "s", "--memspec", lab.path("mem"), "--diskspec", "vdc,snapshot=no");
    await without(lab, ["a.s", "b.s"]);
    await virtbus.withXml("create", guestXml("other", { devices: diskXml(lab.path("c.qcow2"), "qcow2") }));
    await refuses(lab, /c\.qcow2' is locked: domain 'other'/);
  });

  test("if a program reads the base that it would overwrite", async () => {
    const lab = await ahead("internal");
    await lab.virsh("snapshot-create-as", "later", "--disk-only");
    await using _reader = await lab.reader("b.qcow2");
    await refuses(lab, /another process is using the image .*b\.qcow2/);
  });
});

test("a revert to damaged memory gives back the disks, the managed save, UEFI's variables and the TPM", async () => {
  const devices = "<tpm model='tpm-tis'><backend type='emulator' version='2.0'/></tpm>";
  const lab = await SnapshotLab.define(virtbus, "g", TWO_DISKS, { machine: "q35", devices });
  await virtbus.withXml("define", (await lab.virsh("dumpxml")).replace("<os>", "<os firmware='efi'>"));
  await virtbus.virsh("start g --paused");
  await lab.virsh("snapshot-create-as", "s", "--memspec", lab.path("mem"));
  await lab.poke(0, 7);
  await lab.virsh("managedsave");
  const uuid = await lab.virsh("domuuid");
  const files = [`nvram/${uuid}_VARS.fd`, `tpm/${uuid}/tpm2-00.permall`].map((name) =>
    join(virtbus.root, "lib/qemu", name),
  );
  const before = files.map((path) => readFileSync(path));
  // What the snapshot's guest would write.
  lab.onHook("started", `for file in ${files.join(" ")}; do echo other 1<>$file; done; exit 1`);
  await expect(lab.virsh("snapshot-revert", "s", "--force")).rejects.toThrow("The revert was undone");
  expect(files.map((path, index) => readFileSync(path).equals(before[index]))).toEqual([true, true]);
  truncateSync(lab.path("mem"), 100_000);
  await expect(lab.virsh("snapshot-revert", "s", "--force")).rejects.toThrow("The revert was undone");
  await lab.virsh("start");
  expect([await lab.state(), await both(lab)]).toEqual(["paused (migrating)", [7, 0]]);
});

test("the first boot of virt-install --cloud-init can be reverted to", async () => {
  const lab = new SnapshotLab(virtbus, "g");
  await lab.disk("a.qcow2");
  const data = virtbus.scratch.file("user-data", "#cloud-config\n");
  const options = "--name g --memory 64 --virt-type qemu --osinfo generic --import --noautoconsole";
  const devices = `--graphics none --network none --disk ${lab.path("a.qcow2")},bus=virtio`;
  // For a session, virt-install makes its seed in the user's cache, and not in a folder of libvirt's package.
  const session = virtbus.uri.replace("system", "session");
  await execute(
    "env",
    `XDG_CACHE_HOME=${virtbus.scratch.file("cache")}`,
    "virt-install",
    "--connect",
    session,
    ...`${options} ${devices} --cloud-init user-data=${data}`.split(" "),
  );
  await lab.virsh("snapshot-create-as", "inner");
  await lab.virsh("snapshot-create-as", "outer", "--memspec", lab.path("mem"));
  await lab.virsh("snapshot-create-as", "disks", "--disk-only");
  for (const name of ["disks", "outer", "inner"]) {
    await lab.poke(0, 7);
    await lab.virsh("snapshot-revert", name, "--running");
    expect([await lab.state(), await lab.bytes()], name).toEqual(["running (from snapshot)", [0]]);
  }
});

describe("the delete of an external snapshot", () => {
  async function layered() {
    const lab = await SnapshotLab.define(virtbus, "g", TWO_DISKS);
    await lab.virsh("snapshot-create-as", "s", "--disk-only");
    await lab.fill("a.s", 7);
    await lab.fill("b.s", 8);
    return lab;
  }

  async function isMerged(lab: SnapshotLab, bytes = [7, 8]) {
    await lab.comesToHave(...TWO_DISKS);
    expect([await both(lab), await lab.virsh("snapshot-list")]).toEqual([bytes, ""]);
    expect(await lab.chain("vdb", "--inactive")).toEqual(["b.qcow2"]);
  }

  test.each([`${CRASH}; exit 1`, `real "$@"; ${CRASH}; exit`])("is finished after: %s", async (code) => {
    const lab = await layered();
    onQemuImg("commit*", code);
    await lab.crashes(["snapshot-delete", "s"], () => lab.fill("a.s", 5));
    await isMerged(lab, [5, 8]);
  });

  test("keeps the overlay of a disk that the domain no longer has", async () => {
    const lab = await layered();
    await lab.virsh("detach-disk", "vdb", "--config");
    await lab.virsh("snapshot-delete", "s");
    expect([lab.files(), (await lab.content("b.s"))[0]]).toEqual([[...TWO_DISKS, "b.s"], 8]);
  });

  test("is finished after its merge has failed", async () => {
    const lab = await layered();
    onQemuImg("commit*", "exit 1");
    await lab.virsh("snapshot-delete", "s");
    await isMerged(lab);
  });

  test.each(["a crash", "a destroy"])("is finished after %s during a running guest's merge", async (what) => {
    const lab = await layered();
    await lab.virsh("start");
    const book = bookPath(await lab.virsh("domuuid"));
    const qemu = await virtbus.qemuPid("g");
    process.kill(qemu, "SIGSTOP");
    const call = new Started(virtbus.virshArgv("snapshot-delete", "g", "s"));
    await eventually(() => JSON.parse(readFileSync(book, "utf8")).snapshots.length === 0);
    if (what === "a destroy") await lab.virsh("destroy");
    else {
      await virtbus.kill();
      process.kill(qemu, "SIGCONT");
      await virtbus.start("up");
    }
    expect(await call.ended).toBe(what === "a destroy" ? 0 : 1);
    await isMerged(lab);
  });
});

describe("the delete of an internal snapshot", () => {
  test("fails whole if its first image fails, and is finished if a later one does", async () => {
    const lab = await SnapshotLab.define(virtbus, "g");
    await lab.virsh("snapshot-create-as", "s");
    onQemuImg("snapshot\\ -d*", "exit 1");
    await expect(lab.virsh("snapshot-delete", "s")).rejects.toThrow("qemu-img");
    await virtbus.crashAndRestart();
    await lab.virsh("snapshot-revert", "s");
    await lab.virsh("undefine", "--snapshots-metadata");

    const two = await SnapshotLab.define(virtbus, "two", TWO_DISKS);
    await two.virsh("snapshot-create-as", "s");
    onQemuImg("snapshot\\ -d*b.qcow2*", `${CRASH}; exit 1`);
    await two.crashes(["snapshot-delete", "s"]);
    await settled(two);
    expect([await two.virsh("snapshot-list"), await two.tags(), await two.tags("b.qcow2")]).toEqual([
      "",
      [],
      [],
    ]);
  });

  test("on a mount that hangs fails, as does a start, and holds up no other guest", async () => {
    await using mount = await HangingMount.create();
    await execute("qemu-img", "create", "-f", "qcow2", mount.file("a.qcow2"), "8M");
    await virtbus.define("g", { devices: diskXml(mount.file("a.qcow2"), "qcow2") });
    await virtbus.virsh("snapshot-create-as g s; snapshot-create-as g t --disk-only");
    await mount.hang();
    const refused = expect(virtbus.virsh("snapshot-delete", "g", "s")).rejects.toThrow(mount.path);
    const other = await SnapshotLab.define(virtbus, "other");
    await virtbus.virsh("snapshot-create-as other s --disk-only; snapshot-delete other s");
    expect(other.files()).toEqual(["a.qcow2"]);
    await refused;
    for (const call of ["start g", "snapshot-delete g t", "snapshot-revert g s", "snapshot-create-as g u"])
      await expect(virtbus.virsh(call), call).rejects.toThrow(mount.path);
    mount.revive();
    await eventually(() => virtbus.virsh("snapshot-revert", "g", "s"));
    expect(await virtbus.virsh("snapshot-list", "g", "--name")).toBe("s\nt");
  });
});

test("a snapshot that a destroy makes fail does not appear afterwards", async () => {
  const lab = await SnapshotLab.define(virtbus, "g", TWO_DISKS);
  await lab.fill("a.qcow2", 7);
  for (let round = 0; round < 24; round++) {
    await lab.virsh("start");
    const flags = [[], ["--disk-only"], ["--memspec", lab.path("mem")]][round % 3];
    const made = lab.virsh("snapshot-create-as", "s", ...flags).then(
      () => true,
      () => false,
    );
    await execute("sleep", String(round / 80));
    await lab.virsh("destroy");
    if (await made) await lab.virsh("snapshot-delete", "s");
    await lab.comesToHave(...TWO_DISKS);
    await virtbus.virsh("start g --paused; destroy g");
    expect([await lab.virsh("snapshot-list"), await lab.tags(), await both(lab)]).toEqual(["", [], [7, 0]]);
  }
});
