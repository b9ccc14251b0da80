/** QEMU guests with a mount hung under each kind of path that a definition or a call can name. */

import {
  chmodSync,
  copyFileSync,
  mkdirSync,
  readdirSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import {
  diskXml,
  eventually,
  execute,
  guestXml,
  HangingMount,
  INITRD,
  KERNEL,
  lacksRoot,
  Virtbus,
} from "@virtbus/testkit";
import { expect, test } from "vitest";

const SHARED_MEMORY = "<memoryBacking><source type='memfd'/><access mode='shared'/></memoryBacking>";
const UEFI_CODE = "/usr/share/OVMF/OVMF_CODE.fd";
const UEFI_VARIABLES = "/usr/share/OVMF/OVMF_VARS.fd";
const VIRTIOFSD = ["/usr/libexec/virtiofsd", "/usr/lib/qemu/virtiofsd"].find((path) =>
  statSync(path, { throwIfNoEntry: false }),
);
const NO_ANSWER = /the storage at '[^']+' does not answer/;

/** Each makes its files through `files`, and returns the parts of a definition that name them. */
const KINDS = {
  disk: async (files) => ({ devices: diskXml(await files.image(), "qcow2") }),
  "raw disk": (files) => ({ devices: diskXml(files.blank()) }),
  "backing file": async (files) => {
    const overlay = files.local("overlay");
    await execute("qemu-img", "create", "-f", "qcow2", "-F", "qcow2", "-b", await files.image(), overlay);
    return { devices: diskXml(overlay, "qcow2") };
  },
  "link to a disk": (files) => {
    symlinkSync(files.blank(), files.local("link"));
    return { devices: diskXml(files.local("link")) };
  },
  "CD-ROM": (files) => ({
    devices: `<disk device='cdrom'><source file='${files.blank()}'/><target dev='hdc'/></disk>`,
  }),
  kernel: (files) => ({ os: `<kernel>${files.copy(KERNEL)}</kernel>`, memory: 128 }),
  initrd: (files) => ({
    os: `<kernel>${KERNEL}</kernel><initrd>${files.copy(INITRD)}</initrd>`,
    memory: 192,
  }),
  firmware: (files) => ({
    os: `<loader type='rom'>${files.copy("/usr/share/seabios/bios-256k.bin")}</loader>`,
  }),
  NVRAM: (files) => ({
    os: `<loader readonly='yes' type='pflash'>${UEFI_CODE}</loader><nvram template='${UEFI_VARIABLES}'>${files.name()}</nvram>`,
  }),
  emulator: (files) => ({ devices: `<emulator>${files.program("/usr/bin/qemu-system-x86_64")}</emulator>` }),
  "serial file": (files) => ({ devices: `<serial type='file'><source path='${files.name()}'/></serial>` }),
  "serial log": (files) => ({ devices: `<serial type='pty'><log file='${files.name()}'/></serial>` }),
  "serial socket": (files) => ({
    devices: `<serial type='unix'><source mode='bind' path='${files.name()}'/></serial>`,
  }),
  "agent socket": (files) => ({
    devices: `<channel type='unix'><source mode='bind' path='${files.name()}'/>
      <target type='virtio' name='org.qemu.guest_agent.0'/></channel>`,
  }),
  "VNC socket": (files) => ({ devices: `<graphics type='vnc' socket='${files.folder()}/vnc'/>` }),
  "virtiofs folder": (files) => ({
    more: SHARED_MEMORY,
    devices: `<filesystem><driver type='virtiofs'/><source dir='${files.folder()}'/><target dir='t'/></filesystem>`,
  }),
  virtiofsd: (files) => ({
    more: SHARED_MEMORY,
    devices: `<filesystem><driver type='virtiofs'/><binary path='${files.program(VIRTIOFSD)}'/>
      <source dir='${files.local("")}'/><target dir='t'/></filesystem>`,
  }),
  "9p folder": (files) => ({
    devices: `<filesystem><source dir='${files.folder()}'/><target dir='t'/></filesystem>`,
  }),
  entropy: (files) => ({
    devices: `<rng model='virtio'><backend model='random'>${files.blank()}</backend></rng>`,
  }),
  "option ROM": (files) => ({
    devices: `<interface type='user'><rom file='${files.copy("/usr/lib/ipxe/qemu/efi-e1000.rom")}'/></interface>`,
  }),
  "fw_cfg file": (files) => ({
    more: `<sysinfo type='fwcfg'><entry name='opt/example' file='${files.blank()}'/></sysinfo>`,
  }),
  "audio file": (files) => ({
    devices: `<sound model='ac97'/><audio id='1' type='file' path='${files.name()}'/>`,
  }),
  NVDIMM: (files) => ({
    more: `<maxMemory slots='2' unit='MiB'>512</maxMemory><cpu><numa><cell cpus='0' memory='32' unit='MiB'/></numa></cpu>`,
    devices: `<memory model='nvdimm'><source><path>${files.blank(2 << 20)}</path></source>
      <target><size unit='MiB'>2</size><node>0</node></target></memory>`,
  }),
};

/** The files of one guest, which are root's alone until virtbus lends them. */
function filesOf(name, mount, virtbus) {
  const behind = mount.behind(name);
  const onMount = mount.file(name);
  const made = (mode = 0o600) => {
    chmodSync(behind, mode);
    return onMount;
  };
  mkdirSync(virtbus.scratch.file(name));
  return {
    name: () => onMount,
    local: (file) => join(virtbus.scratch.file(name), file),
    blank: (size = 1 << 20) => made(writeFileSync(behind, Buffer.alloc(size))),
    copy: (from) => made(copyFileSync(from, behind)),
    image: () => execute("qemu-img", "create", "-f", "qcow2", behind, "8M").then(() => made()),
    folder() {
      mkdirSync(behind);
      return made(0o777);
    },
    program(real) {
      writeFileSync(behind, `#!/bin/sh\nexec ${real} "$@"\n`);
      return made(0o755);
    },
  };
}

async function defineEachKind(virtbus, mount, prefix) {
  const names = [];
  for (const [kind, make] of Object.entries(KINDS)) {
    const name = `${prefix}-${kind.replaceAll(" ", "-")}`;
    const { os = "", memory = 32, ...parts } = await make(filesOf(name, mount, virtbus));
    const xml = guestXml(name, parts)
      .replace("<console type='pty'/>", "")
      .replace("</os>", `${os}</os>`)
      .replace(">32</memory>", `>${memory}</memory>`);
    await virtbus.withXml("define", xml);
    names.push(name);
  }
  return names;
}

async function within(seconds, work) {
  const began = performance.now();
  const result = await work;
  expect((performance.now() - began) / 1000).toBeLessThan(seconds);
  return result;
}

let wellGuests = 0;

/** All that the rest of the host must still do. */
async function servesOthers(virtbus) {
  const name = `well${++wellGuests}`;
  await within(
    5,
    virtbus.define(name, { devices: diskXml(virtbus.scratch.file(name, Buffer.alloc(1 << 20))) }),
  );
  await within(5, virtbus.virsh("start", name));
  const stats = await within(5, virtbus.virsh("domstats"));
  expect(stats.split("Domain: ").find((part) => part.startsWith(`'${name}'`))).toContain(
    "block.0.capacity=1048576",
  );
  await within(5, virtbus.virsh("destroy", name));
  await within(5, virtbus.virsh("undefine", name));
}

/** Has the host serve others again and again for as long as the work takes. */
async function whileServingOthers(virtbus, work) {
  let done = false;
  const outcomes = Promise.allSettled(work).finally(() => {
    done = true;
  });
  do await servesOthers(virtbus);
  while (!done);
  return (await outcomes).map(({ reason }) => reason?.message ?? "done");
}

const byName = (names, outcomes) => Object.fromEntries(names.map((name, at) => [name, outcomes[at]]));
const allAre = (names, outcome) => Object.fromEntries(names.map((name) => [name, outcome]));

async function leavesNothing(virtbus, mount) {
  await eventually(() => {
    const lent = readdirSync(mount.behind()).filter((name) => statSync(mount.behind(name)).uid !== 0);
    const records = ["lib/qemu/loans", "lib/qemu/status", "run/qemu/stuck"].flatMap((folder) =>
      readdirSync(join(virtbus.root, folder)),
    );
    expect([...lent, ...records]).toEqual([]);
  });
  expect(JSON.parse(await virtbus.command("locks", "--json").output())).toEqual([]);
}

const noRoot = lacksRoot("a dead mount");

test.skipIf(noRoot)("stopped guests fail to start, and hold up nothing", async () => {
  await using virtbus = await Virtbus.up();
  await using mount = await HangingMount.create();
  const names = await defineEachKind(virtbus, mount, "off");
  await mount.hang();

  const starts = await within(
    30,
    whileServingOthers(
      virtbus,
      names.map((name) => virtbus.virsh("start", name)),
    ),
  );
  expect(byName(names, starts)).toEqual(allAre(names, expect.stringMatching(NO_ANSWER)));
  const calls = [
    ...Array.from({ length: 64 }, () => ["--readonly", "domblkinfo", "off-disk", "vda"]),
    ["undefine", "off-NVRAM", "--nvram"],
    ["snapshot-create-as", "off-disk"],
    ["restore", mount.file("saved")],
  ];
  const refusals = await whileServingOthers(
    virtbus,
    calls.map((call) => virtbus.virsh(...call)),
  );
  expect(refusals).toEqual(calls.map(() => expect.stringMatching(NO_ANSWER)));

  for (const name of names) await virtbus.virsh("autostart", name);
  await within(10, virtbus.crashAndRestart());
  await servesOthers(virtbus);
  await within(5, virtbus.virsh("undefine", "off-NVRAM", "--keep-nvram"));

  mount.revive();
  await eventually(() => virtbus.virsh("domblkinfo", "off-disk", "vda"));
  expect(await virtbus.virsh("list", "--name")).toBe("");
  await leavesNothing(virtbus, mount);
});

test.skipIf(noRoot)(
  "running guests are adopted and destroyed, and start again when the mount is back",
  async () => {
    await using virtbus = await Virtbus.up();
    await using mount = await HangingMount.create();
    const names = await defineEachKind(virtbus, mount, "on");
    for (const name of names) await virtbus.virsh("start", name, "--paused");
    await virtbus.virsh("snapshot-create-as", "on-disk", "internal");
    await mount.hang();

    const stuck = virtbus.virsh("snapshot-delete", "on-disk", "internal").catch(() => {});
    await servesOthers(virtbus);
    await within(10, virtbus.crashAndRestart());
    await stuck;
    await servesOthers(virtbus);
    expect((await virtbus.virsh("list", "--name")).split("\n").sort()).toEqual(names.toSorted());

    const destroys = await within(
      30,
      whileServingOthers(
        virtbus,
        names.map((name) => virtbus.virsh("destroy", name)),
      ),
    );
    expect(byName(names, destroys)).toEqual(allAre(names, "done"));
    expect(await virtbus.virsh("list", "--name")).toBe("");
    await within(15, virtbus.processes.findLast(({ argv }) => argv.includes("up")).stop("SIGTERM"));
    await within(10, virtbus.start("up"));
    await servesOthers(virtbus);

    mount.revive();
    await leavesNothing(virtbus, mount);
    for (const name of names) await virtbus.virsh(`start ${name} --paused; destroy ${name}`);
    await leavesNothing(virtbus, mount);
  },
);

test.skipIf(noRoot)("calls that name the mount fail, and leave a healthy guest as it was", async () => {
  await using virtbus = await Virtbus.up();
  await using mount = await HangingMount.create();
  const cdrom = "<disk device='cdrom'><target dev='hdc'/></disk>";
  const disk = virtbus.scratch.file("disk");
  await execute("qemu-img", "create", "-f", "qcow2", disk, "8M");
  await virtbus.withXml("create", guestXml("guest", { devices: diskXml(disk, "qcow2") + cdrom }));
  const before = await virtbus.virsh("dumpxml", "guest");
  const image = mount.file("image", Buffer.alloc(1 << 20));
  const socket = `<channel type='unix'><source mode='connect' path='${mount.file("s")}'/><target type='virtio' name='a'/></channel>`;
  await mount.hang();

  for (const call of [
    ["save", "guest", mount.file("saved")],
    ["dump", "guest", mount.file("core"), "--memory-only"],
    ["attach-disk", "guest", image, "vdb", "--sourcetype", "file"],
    ["attach-device", "guest", virtbus.scratch.file("channel.xml", socket)],
    ["change-media", "guest", "hdc", image, "--insert"],
    ["blockcopy", "guest", "vda", mount.file("copy")],
    ["snapshot-create-as", "guest", "--disk-only", "--diskspec", `vda,file=${mount.file("overlay")}`],
    ["snapshot-create-as", "guest", "--memspec", mount.file("memory"), "--diskspec", "vda,snapshot=external"],
  ]) {
    const [outcome] = await within(20, whileServingOthers(virtbus, [virtbus.virsh(...call)]));
    expect(outcome, call.join(" ")).toMatch(NO_ANSWER);
  }

  mount.revive();
  await eventually(() => virtbus.virsh("dump", "guest", mount.file("core"), "--memory-only"));
  expect(await virtbus.virsh("domstate", "guest")).toBe("running");
  expect(await virtbus.virsh("dumpxml", "guest")).toBe(before);
  expect(readdirSync(mount.behind()).sort()).toEqual(["core", "image"]);
});

test.skipIf(noRoot)("a mount that dies under a save holds up only that guest", async () => {
  await using virtbus = await Virtbus.up();
  await using mount = await HangingMount.create();
  await virtbus.boot("guest");
  const saving = virtbus.virsh("save", "guest", mount.file("saved")).catch((error) => error);
  await eventually(() =>
    readdirSync(mount.behind()).some((name) => statSync(mount.behind(name)).size > 1 << 20),
  );
  await mount.hang();

  await servesOthers(virtbus);
  await within(10, virtbus.crashAndRestart());
  expect(await saving).toBeInstanceOf(Error);
  await servesOthers(virtbus);

  mount.revive();
  await eventually(async () => (await virtbus.virsh("domstate", "guest")) === "running");
  await eventually(() => readdirSync(mount.behind()).length === 0);
  await virtbus.virsh("save", "guest", mount.file("saved"));
  await virtbus.virsh("restore", mount.file("saved"));
  await using shell = await virtbus.shell("guest");
  expect(await shell.run("echo alive")).toBe("alive");
});
