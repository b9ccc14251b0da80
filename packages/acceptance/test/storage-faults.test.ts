import { randomBytes } from "node:crypto";
import { chmodSync, chownSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import {
  eventually,
  execute,
  lacksRoot,
  PYTHON,
  processesWith,
  Started,
  VIRTBUS,
  Virtbus,
} from "@virtbus/testkit";
import { expect, test } from "vitest";
import { directoryPool, unmounting, withConnection } from "./storage-host.js";

test("volumes are made and cloned side by side while the pool is refreshed and read", async () => {
  await using virtbus = await Virtbus.up();
  const folder = await directoryPool(virtbus, "p");
  await virtbus.virsh("vol-create-as p template 8M --format qcow2");
  const script = `
from concurrent.futures import ThreadPoolExecutor
pool = c.storagePoolLookupByName("p")
template = pool.storageVolLookupByName("template")
xml = lambda name: f"<volume><name>{name}</name><capacity unit='M'>8</capacity></volume>"
with ThreadPoolExecutor(12) as threads:
    jobs = [threads.submit(pool.createXML, xml(f"new{n}")) for n in range(6)]
    jobs += [threads.submit(pool.createXMLFrom, xml(f"clone{n}"), template) for n in range(6)]
    while not all(job.done() for job in jobs):
        pool.refresh()
        assert all(volume.info()[1] == 8 << 20 for volume in pool.listAllVolumes())
    print(len([job.result() for job in jobs]))`;
  expect(await withConnection(virtbus, script).output()).toBe("12");
  expect(readdirSync(folder)).toHaveLength(13);
});

test("transfers that are broken off leave no descriptor and no lock", async () => {
  await using virtbus = new Virtbus();
  const { pid } = await virtbus.start("up");
  const folder = await directoryPool(virtbus, "p");
  await virtbus.virsh("vol-create-as p v 64M");
  const count = () => readdirSync(`/proc/${pid}/fd`).length;
  const before = count();
  const script = `
for n in range(24):
    c = libvirt.open(URI)
    volume, stream = c.storageVolLookupByPath("${folder}/v"), c.newStream()
    if n % 2: volume.download(stream, 0, 0, n % 4 // 2); stream.recv(10)
    else: volume.upload(stream, 0, 0, n % 4 // 2); stream.send(b"x" * 200000)
    stream.abort()
volume.upload(c.newStream(), 0, 0)
other = c.newStream(); volume.download(other, 0, 0)
os._exit(0)`;
  await withConnection(virtbus, script).output();
  await eventually(() => expect(count()).toBeLessThanOrEqual(before));
  expect(await virtbus.command("locks", "--json").output()).toBe("[]");
});

test("a volume that a crash interrupts is gone after the restart", async () => {
  await using virtbus = await Virtbus.up();
  const folder = await directoryPool(virtbus, "p");
  await virtbus.withXml(
    "secret-define",
    "<secret><uuid>5f8e0000-0000-4000-8000-000000000001</uuid></secret>",
  );
  await virtbus.virsh(
    "secret-set-value",
    "5f8e0000-0000-4000-8000-000000000001",
    "--file",
    virtbus.scratch.file("key", "key"),
    "--plain",
  );
  // Deriving a LUKS key takes seconds, which is time enough to strike.
  const xml =
    "<volume><name>v</name><capacity unit='M'>1</capacity><target><encryption format='luks'><secret type='passphrase' uuid='5f8e0000-0000-4000-8000-000000000001'/></encryption></target></volume>";
  const creation = virtbus.virsh("vol-create", "p", virtbus.scratch.file("v.xml", xml)).catch(() => "failed");
  await eventually(() => processesWith(`${folder}/.virtbus-`).length > 0);
  expect(await virtbus.virsh("vol-list p")).toBe("");
  await virtbus.crashAndRestart();
  expect(await creation).toBe("failed");
  await eventually(() => expect(readdirSync(folder)).toEqual([]));
});

test.skipIf(lacksRoot("a full disk"))(
  "a full disk gives a clear error, and no half-made volume",
  async () => {
    await using virtbus = await Virtbus.up();
    const [roomy, small] = [await directoryPool(virtbus, "roomy"), await directoryPool(virtbus, "small")];
    await execute("mount", "-t", "tmpfs", "-o", "size=4m", "small", small);
    await using _mount = unmounting(small);
    writeFileSync(`${roomy}/big`, randomBytes(8 << 20));
    const xml = (format) =>
      virtbus.scratch.file(
        "v.xml",
        `<volume><name>v</name><allocation>0</allocation><target><format type='${format}'/></target></volume>`,
      );
    const attempts = [
      () => "vol-create-as small v 8M",
      () => "vol-create-as small v 8M --format qcow2 --prealloc-metadata",
      () => `vol-create-from small ${xml("raw")} ${roomy}/big`,
      () => `vol-create-from small ${xml("qcow2")} ${roomy}/big`,
    ];
    for (const attempt of attempts) {
      await expect(virtbus.virsh(attempt())).rejects.toThrow(/No space left on device/);
      expect(readdirSync(small)).toEqual([]);
    }
    await virtbus.virsh("vol-create-as small v 2M --allocation 0");
    await expect(virtbus.virsh("vol-resize v 8M small --allocate")).rejects.toThrow(
      /No space left on device/,
    );
    await expect(virtbus.virsh(`vol-upload v ${roomy}/big small`)).rejects.toThrow(
      `cannot write to '${small}/v': No space left on device`,
    );
  },
);

test.skipIf(lacksRoot("another user's files"))(
  "a denial names the path, and the mode that is in the way",
  async () => {
    await using virtbus = new Virtbus();
    // Root without its capabilities is kept out as on an NFS export that squashes it.
    const daemon = new Started([
      "setpriv",
      "--bounding-set=-dac_override,-dac_read_search",
      VIRTBUS,
      "up",
      "--root",
      virtbus.root,
    ]);
    await using _daemon = { [Symbol.asyncDispose]: async () => void (await daemon.stop()) };
    await daemon.prints(/virtbus is ready/);
    const folder = await directoryPool(virtbus, "p");
    const base = virtbus.scratch.file("closed/base", "data");
    await execute("qemu-img", "create", "-f", "qcow2", "-b", base, "-F", "raw", `${folder}/top`);
    for (const [path, mode] of [
      [virtbus.scratch.file("closed"), 0o700],
      [virtbus.scratch.file("p/theirs", "data"), 0o600],
    ]) {
      chownSync(path, 1234, 1234);
      chmodSync(path, mode);
    }
    const closed = `Permission denied: user root may not enter '${virtbus.scratch.file("closed")}' (owner uid 1234, group 1234, mode 0700)`;
    await expect(virtbus.virsh("vol-clone top copy p")).rejects.toThrow(`'${base}': ${closed}`);
    await expect(virtbus.virsh("vol-resize top 1G p")).rejects.toThrow(
      `the backing file of '${folder}/top', '${base}': ${closed}`,
    );
    await expect(virtbus.virsh("vol-download theirs /dev/null p")).rejects.toThrow(
      `may not read '${folder}/theirs' (owner uid 1234`,
    );
    await expect(virtbus.virsh("vol-wipe theirs p")).rejects.toThrow(
      `may not write to '${folder}/theirs' (owner uid 1234`,
    );
    expect(await virtbus.virsh("vol-list p")).toMatch(/theirs.*\n.*top/);
  },
);

/** Mounts a FUSE file system whose server never answers. */
const DEAD_MOUNT = `
import ctypes, os, sys
for target in sys.argv[1:]:
    fd = os.open("/dev/fuse", os.O_RDWR)
    assert ctypes.CDLL(None).mount(b"server:/share", target.encode(), b"fuse", 0, f"fd={fd},rootmode=40000,user_id=0,group_id=0".encode()) == 0
print("mounted", flush=True)
sys.stdin.read()`;

test.skipIf(lacksRoot("a dead mount"))("a pool on a dead mount holds up nothing else", async () => {
  await using virtbus = new Virtbus();
  const first = await virtbus.start("up");
  const dead = virtbus.scratch.file("dead");
  for (const name of ["dead", "well"])
    await virtbus.virsh(
      `pool-define-as ${name} dir --target ${virtbus.scratch.file(name)}; pool-start ${name} --build; pool-autostart ${name}`,
    );
  await using _mount = unmounting(dead);
  // The pool takes over a mount that has its source's name, so no server is needed.
  const share = virtbus.scratch.file("share");
  await execute("mount", "--mkdir", "-t", "tmpfs", "server:/share", share);
  await using _share = unmounting(share);
  await virtbus.virsh(
    `pool-create-as share netfs --source-host server --source-path /share --target ${share}`,
  );
  await execute("umount", share);
  await expect(virtbus.virsh("vol-create-as share v 1M")).rejects.toThrow(/no longer mounted/);
  const server = new Started([PYTHON, "-c", DEAD_MOUNT, dead, share]);
  await using _server = { [Symbol.asyncDispose]: async () => void (await server.stop()) };
  await server.prints(/mounted/);

  const script = `
from concurrent.futures import ThreadPoolExecutor
def refresh(_):
    try: libvirt.open(URI).storagePoolLookupByName("dead").refresh()
    except libvirt.libvirtError as error: return str(error)
with ThreadPoolExecutor(80) as threads: print(*set(threads.map(refresh, range(80))))`;
  const unmounted = virtbus.virsh("pool-destroy share");
  const crowd = withConnection(virtbus, script);
  await virtbus.virsh("vol-create-as well v 1M; vol-clone v w well");
  await virtbus.define("guest");
  expect(crowd.running).toBe(true);
  expect(await crowd.output()).toBe(`Timed out during operation: the storage at '${dead}' does not answer`);
  await unmounted;
  expect(readFileSync("/proc/self/mounts", "utf8")).not.toContain(share);
  expect(await virtbus.virsh("pool-list --details")).toMatch(/dead\s+inaccessible.*\n.*well\s+running/);
  await expect(virtbus.virsh("vol-create-as dead v 1M")).rejects.toThrow(/does not answer/);
  await virtbus.virsh("pool-destroy dead");
  expect(await first.stop("SIGTERM")).toBe(0);

  // As after a boot. The dead pool is still starting when the other is in use.
  rmSync(`${virtbus.root}/run`, { recursive: true });
  const second = await virtbus.start("up");
  expect(await virtbus.virsh("vol-list well")).toMatch(/v .*\n.*w /);
  expect(second.stderr).not.toContain("does not answer");
});
