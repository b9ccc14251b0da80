import { randomUUID } from "node:crypto";
import {
  chmodSync,
  chownSync,
  existsSync,
  linkSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  statSync,
} from "node:fs";
import { dirname, join } from "node:path";
import {
  diskXml,
  eventually,
  execute,
  guestXml,
  lacksRoot,
  processesWith,
  type Started,
  Virtbus,
} from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";

let virtbus: Virtbus;
let up: Started;
beforeAll(async () => {
  virtbus = new Virtbus();
  up = await virtbus.start("up");
});
afterAll(() => virtbus[Symbol.asyncDispose]());

function privateDisk(name) {
  const path = virtbus.scratch.file(name, Buffer.alloc(1 << 20));
  chmodSync(path, 0o600);
  return path;
}

const ownership = (path) => `${statSync(path).uid}:${statSync(path).gid}:${statSync(path).mode.toString(8)}`;

/** All that virtbus keeps or holds, apart from logs. */
const footprint = () => ({
  files: ["lib", "run"].flatMap((part) => readdirSync(join(virtbus.root, part), { recursive: true })).sort(),
  descriptors: readdirSync(`/proc/${up.pid}/fd`)
    .map((fd) => readlinkSync(`/proc/${up.pid}/fd/${fd}`).replace(/\[\d+\]/, ""))
    .sort(),
});

describe("a start that fails", () => {
  beforeAll(async () => {
    await virtbus.withXml("create", guestXml("warm-up"));
    await virtbus.virsh("destroy", "warm-up");
  });

  test.each([
    [
      "names a missing disk",
      () => diskXml("/nonexistent/a,b.img", "raw", "vdb"),
      "Cannot access storage file '/nonexistent/a,b.img': No such file or directory",
    ],
    [
      "gives QEMU's own words",
      () => diskXml(privateDisk("not.qcow2"), "qcow2", "vdb"),
      "Image is not in qcow2 format",
    ],
    [
      "names a log that cannot be made",
      () => "<serial type='file'><source path='/nonexistent/out'/></serial>",
      "Unable to open file '/nonexistent/out'",
    ],
    [
      "gives QEMU's words on a port",
      () => "<graphics type='vnc' port='5901' listen='192.0.2.1'/>",
      "Cannot assign requested address",
    ],
  ])("%s, and leaves no process, file or changed owner", async (_, devices, message) => {
    const [uuid, disk, socket] = [randomUUID(), privateDisk("good.img"), virtbus.scratch.file("channel")];
    const channel = `<channel type='unix'><source mode='bind' path='${socket}'/><target type='virtio' name='c'/></channel>`;
    const xml = guestXml("failing", {
      more: `<uuid>${uuid}</uuid>`,
      devices: diskXml(disk) + channel + devices(),
    });
    await virtbus.virsh("list");
    const before = { ...(await eventually(footprint)), owner: ownership(disk) };
    await expect(virtbus.withXml("create", xml)).rejects.toThrow(message);
    expect(processesWith(uuid)).toEqual([]);
    expect(existsSync(socket)).toBe(false);
    expect(ownership(disk)).toBe(before.owner);
    expect(footprint().files).toEqual(before.files);
    await eventually(() =>
      expect(before.descriptors).toEqual(expect.arrayContaining(footprint().descriptors)),
    );
    await expect(virtbus.state("failing")).rejects.toThrow(/failed to get domain/);
  });

  test("names a missing backing file and its image, or a chain that loops", async () => {
    const [top, loop] = [virtbus.scratch.file("top.qcow2"), virtbus.scratch.file("loop.qcow2")];
    await execute("qemu-img", "create", "-q", "-u", "-f", "qcow2", "-b", "lost.img", "-F", "raw", top, "1M");
    await execute(
      "qemu-img",
      "create",
      "-q",
      "-u",
      "-f",
      "qcow2",
      "-b",
      "./loop.qcow2",
      "-F",
      "qcow2",
      loop,
      "1M",
    );
    const start = (path) =>
      virtbus.withXml("create", guestXml("chained", { devices: diskXml(path, "qcow2") }));
    await expect(start(top)).rejects.toThrow(
      `Cannot access backing file '${dirname(top)}/lost.img' of storage file '${top}'`,
    );
    await expect(start(loop)).rejects.toThrow(/self-referential/);
  });
});

test("starts, consoles and stops leave no descriptor open", async () => {
  await virtbus.define("churn", { devices: `${diskXml(privateDisk("churn.img"))}<graphics type='vnc'/>` });
  const cycle = `
c = libvirt.open(URI); dom = c.lookupByName("churn"); dom.create()
console, screen = c.newStream(), c.newStream()
dom.openConsole(None, console); console.abort()
dom.screenshot(screen, 0); screen.recvAll(lambda *_: None, None); screen.finish()
dom.openConsole(None, c.newStream()); dom.managedSave(); dom.create(); dom.destroy()`;
  await virtbus.python(cycle).output();
  const { length } = (await eventually(footprint)).descriptors;
  for (let round = 0; round < 3; round++) await virtbus.python(cycle).output();
  await eventually(() => expect(footprint().descriptors.length).toBeLessThanOrEqual(length));
});

test("a raw disk that looks like an image is still raw", async () => {
  const forged = virtbus.scratch.file("forged.img");
  await execute("qemu-img", "create", "-q", "-f", "qcow2", "-b", privateDisk("secret"), "-F", "raw", forged);
  await virtbus.withXml(
    "create",
    guestXml("forger", { devices: `<disk><source file='${forged}'/><target dev='vda'/></disk>` }),
  );
  expect(await virtbus.virsh("dumpxml", "forger")).not.toContain("secret");
  await virtbus.virsh("destroy", "forger");
});

describe.skipIf(lacksRoot("running QEMU as another user"))("under root", () => {
  test("QEMU has no privileges, is sandboxed, and shows no password", async () => {
    await virtbus.withXml(
      "create",
      guestXml("jailed", { devices: "<graphics type='vnc' passwd='hunter2'/>" }),
    );
    const pid = await virtbus.qemuPid("jailed");
    const status = readFileSync(`/proc/${pid}/status`, "utf8");
    expect(status).toMatch(/^Uid:(\s+[1-9]\d*){4}$/m);
    expect(status).toMatch(/^Gid:(\s+[1-9]\d*){4}$/m);
    expect(status).toMatch(/^CapEff:\s+0+$/m);
    expect(status).toMatch(/^NoNewPrivs:\s+1\nSeccomp:\s+2$/m);
    expect(readFileSync(`/proc/${pid}/cmdline`, "utf8")).not.toContain("hunter2");
    await virtbus.virsh("destroy", "jailed");
    expect(await virtbus.command("logs", "jailed").output()).not.toContain("hunter2");
  });

  test("a file that two guests use goes back to its owner after the second, also across a crash", async () => {
    const disk = privateDisk("common.img");
    const link = virtbus.scratch.file("link.img");
    linkSync(disk, link);
    chownSync(disk, 1234, 5678);
    await virtbus.withXml(
      "create",
      guestXml("first", { devices: diskXml(disk, "raw", "vda", "<shareable/>") }),
    );
    await virtbus.withXml(
      "create",
      guestXml("second", { devices: diskXml(link, "raw", "vda", "<shareable/>") }),
    );
    const borrower = statSync(`/proc/${await virtbus.qemuPid("first")}`).uid;
    await virtbus.crashAndRestart();
    await virtbus.virsh("destroy", "first");
    expect(statSync(disk).uid).toBe(borrower);
    await virtbus.virsh("destroy", "second");
    expect(ownership(disk)).toBe("1234:5678:100600");
  });

  test("a disk that is plugged while its guest is destroyed goes back to its owner", async () => {
    const disk = privateDisk("plugged.img");
    await virtbus.define("racer");
    const race = virtbus.python(`
import os, threading, time
dom = libvirt.open(URI).lookupByName("racer")
def attach():
    try: dom.attachDevice("""${diskXml(disk)}""")
    except libvirt.libvirtError: pass
for delay_ms in range(0, 24, 3):
    dom.createWithFlags(libvirt.VIR_DOMAIN_START_PAUSED)
    plugging = threading.Thread(target=attach)
    plugging.start()
    time.sleep(delay_ms / 1000)
    dom.destroy()
    plugging.join()`);
    await race.output();
    await eventually(() => expect(readdirSync(join(virtbus.root, "lib/qemu/loans"))).toEqual([]));
    expect(ownership(disk)).toBe("0:0:100600");
  });

  test("a file that an earlier release left lent to a guest that is gone is given back", async () => {
    const path = privateDisk("forgotten.img");
    chownSync(path, 4321, 0);
    const { dev, ino } = statSync(path);
    const loan = {
      format: 1,
      path,
      inode: String(ino),
      owner: 1234,
      borrower: 4321,
      holders: [randomUUID()],
    };
    virtbus.scratch.file(`root/lib/qemu/loans/${dev}-${ino}.json`, JSON.stringify(loan));
    await virtbus.crashAndRestart();
    await eventually(() => expect(ownership(path)).toBe("1234:0:100600"));
  });

  test("a disk in a private folder works, and the folder stays private", async () => {
    const disk = privateDisk("home/disk.img");
    chmodSync(dirname(disk), 0o700);
    await virtbus.withXml("create", guestXml("homely", { devices: diskXml(disk) }));
    await virtbus.virsh(
      "qemu-monitor-command",
      "homely",
      "--hmp",
      'qemu-io -d virtio-disk0/virtio-backend "write -P 65 0 512"',
    );
    // A reader passes lockd, and meets QEMU's own lock, whose error must name the file and not its descriptor.
    const reader = diskXml(disk, "raw", "vda", "<readonly/>");
    await expect(virtbus.withXml("create", guestXml("rival", { devices: reader }))).rejects.toThrow(
      `using the image [${disk}]`,
    );
    await virtbus.virsh("destroy", "homely");
    expect([ownership(dirname(disk)), ownership(disk)]).toEqual(["0:0:40700", "0:0:100600"]);
    expect(readFileSync(disk, "latin1").slice(0, 3)).toBe("AAA");
  });
});
