import { linkSync, readdirSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { hostname } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { hostUuidOf, layoutOf } from "@virtbus/host";
import { LockMode, Locks, messageOf } from "@virtbus/protocol";
import {
  containerRoot,
  containerXml,
  diskXml,
  eventually,
  execute,
  filesystemXml,
  guestXml,
  HangingMount,
  lacksRoot,
  processesWith,
  Virtbus,
} from "@virtbus/testkit";
import { afterEach, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { Bus, createLogger, locateLocalBus } from "../../bus/dist/index.js";

const OTHERS = ["bus", "logd", "network-driver", "qemu-driver", "lxc-driver", "gateway"];
const lease = (lockspace, key) =>
  `<lease><lockspace>${lockspace}</lockspace><key>${key}</key><target path='/var/lib/leases'/></lease>`;

describe("disk locks", () => {
  const it = {};
  const create = (name, devices) => it.virtbus.withXml("create", guestXml(name, { devices }), "--paused");
  const locks = async () => JSON.parse(await it.virtbus.command("locks", "--json").output());
  const held = async () => (await locks()).map(({ domain, mode }) => `${domain} ${mode}`);

  beforeEach(async () => {
    it.virtbus = new Virtbus();
    it.others = await it.virtbus.start("serve", ...OTHERS);
    it.lockd = await it.virtbus.start("serve", "lockd");
    it.file = (name) => it.virtbus.scratch.file(name, Buffer.alloc(1 << 20));
    it.disk = it.file("disk");
  });
  afterEach(() => it.virtbus[Symbol.asyncDispose]());

  test("a second writer is refused by any path, with the holder and its host named, and takes nothing", async () => {
    await create("first", diskXml(it.disk));
    linkSync(it.disk, `${it.disk}-link`);
    symlinkSync(it.disk, `${it.disk}-symlink`);
    const free = it.file("free");
    for (const path of [it.disk, `${it.disk}-link`, `${it.disk}-symlink`]) {
      await expect(create("second", diskXml(free) + diskXml(path, "raw", "vdb"))).rejects.toThrow(
        `resource busy: disk '${path}' is locked: domain 'first' on host '${hostname()}' holds an exclusive lock on it`,
      );
    }
    await it.virtbus.define("second", { devices: diskXml(it.disk, "raw", "vda", "<shareable/>") });
    const script =
      "try: libvirt.open(URI).lookupByName('second').create()\nexcept libvirt.libvirtError as e: print(e.get_error_code() == libvirt.VIR_ERR_RESOURCE_BUSY)";
    expect(await it.virtbus.python(script).output()).toBe("True");
    const pid = await it.virtbus.qemuPid("first");
    expect((await it.virtbus.command("locks").output()).split("\n").map((line) => line.split(/ +/))).toEqual([
      ["RESOURCE", "MODE", "DOMAIN", "DRIVER", "HOST", "PID"],
      [it.disk, "exclusive", "first", "qemu", hostname(), String(pid)],
    ]);
    await it.virtbus.virsh("destroy", "first");
    await it.virtbus.virsh("start", "second", "--paused");
  });

  test("shareable disks and backing files are shared, and read-only disks are not locked", async () => {
    const [base, iso] = [it.file("base"), it.file("iso")];
    for (const name of ["a", "b"]) {
      const overlay = it.virtbus.scratch.file(`overlay-${name}`);
      await execute("qemu-img", "create", "-q", "-f", "qcow2", "-b", base, "-F", "raw", overlay);
      await create(
        name,
        diskXml(overlay, "qcow2") +
          diskXml(it.disk, "raw", "vdb", "<shareable/>") +
          diskXml(iso, "raw", "vdc", "<readonly/>"),
      );
    }
    expect(await held()).toEqual([
      "a shared",
      "b shared",
      "a shared",
      "b shared",
      "a exclusive",
      "b exclusive",
    ]);
    for (const path of [base, it.disk])
      await expect(create("c", diskXml(path))).rejects.toThrow("holds a shared lock");
  });

  test("a lease is its lockspace and its key", async () => {
    await create("a", lease("one", "k"));
    await create("b", lease("two", "k") + lease("one", "other"));
    await expect(create("c", lease("one", "k"))).rejects.toThrow(
      "lease 'k' of lockspace 'one' is locked: domain 'a'",
    );
    await expect(create("c", "<lease><lockspace>one</lockspace></lease>")).rejects.toThrow(
      "Missing 'key' element for lease",
    );
  });

  test("locks stay when lockd or a driver is killed, and go when the guest is, whoever is there to see it", async () => {
    await create("a", diskXml(it.disk));
    const pid = await it.virtbus.qemuPid("a");
    await it.virtbus.crashAndRestart();
    await expect(create("b", diskXml(it.disk))).rejects.toThrow("domain 'a'");
    await it.virtbus.kill();
    await it.virtbus.start("serve", "bus", "lockd");
    expect(await held()).toEqual(["a exclusive"]);
    process.kill(pid, "SIGKILL");
    await eventually(() => readdirSync(`${it.virtbus.root}/run/lockd`).length === 0);
    expect(await held()).toEqual([]);
  });

  test("a guest that ran before there was a lockd gets its locks when it is adopted", async () => {
    await create("a", diskXml(it.disk));
    await it.virtbus.kill();
    rmSync(`${it.virtbus.root}/run/lockd`, { recursive: true });
    await it.virtbus.start("up");
    expect(await held()).toEqual(["a exclusive"]);
  });

  test("without lockd a guest with a disk does not start, and one without does", async () => {
    await it.lockd.stop();
    await expect(create("a", diskXml(it.disk))).rejects.toThrow(
      "lockd is not running. Start it with 'virtbus serve lockd'",
    );
    expect(
      processesWith(it.virtbus.root).filter((pid) =>
        readFileSync(`/proc/${pid}/comm`, "utf8").startsWith("qemu"),
      ),
    ).toEqual([]);
    await create("diskless", "");
  });

  test("no lock is left by a start that fails, or that lockd grants too late", async () => {
    await expect(create("a", `${diskXml(it.disk)}<teleporter/>`)).rejects.toThrow("does not support");
    await expect(create("a", `${diskXml(it.disk, "qcow2")}`)).rejects.toThrow("qcow2");
    expect(await held()).toEqual([]);
    process.kill(it.lockd.pid, "SIGSTOP");
    await expect(create("a", diskXml(it.disk))).rejects.toThrow("lockd stopped answering");
    expect(it.lockd.running, it.lockd.stderr).toBe(true);
    process.kill(it.lockd.pid, "SIGCONT");
    await create("b", diskXml(it.disk));
    expect(await held()).toEqual(["b exclusive"]);
  });

  test.skipIf(lacksRoot("mounting"))(
    "a lock on a mount that hangs holds up no other, and is never granted",
    async () => {
      await using mount = await HangingMount.create();
      const resources = [{ name: mount.file("disk", "data"), mode: LockMode.EXCLUSIVE }];
      const owner = { driver: "test", name: "stuck", uuid: "", token: "stuck" };
      const layout = layoutOf(it.virtbus.root);
      const host = await hostUuidOf(layout);
      const bus = await Bus.connect({
        locate: () => locateLocalBus(layout),
        host,
        log: createLogger("silent"),
      });
      onTestFinished(() => bus.close());
      const acquire = () => bus.peer("lockd").call(Locks.locksAcquire, { owner, resources }).catch(messageOf);
      await mount.hang();

      const atStop = acquire();
      await bus.peer("lockd").call(Locks.locksList, {});
      expect(await it.lockd.stop()).toBe(0);
      expect(await atStop).toContain("lockd is stopping");
      it.lockd = await it.virtbus.start("serve", "lockd", "--shared-folder", mount.path);

      const givenUp = acquire();
      await bus.peer("lockd").call(Locks.locksReleaseAll, { owner });
      expect(await givenUp).toContain("has given up its locks");
      const refused = acquire();
      await create("other", diskXml(it.disk));
      expect(await refused).toContain("does not answer");
      mount.revive();
      await create("next", diskXml(resources[0].name));
      expect((await held()).sort()).toEqual(["next exclusive", "other exclusive"]);
    },
  );

  test("of 50 racing starts over one raw disk, with lockd killed among them, never two hold it", async () => {
    // QEMU's own image lock would hide a second holder, so what counts is who got past lockd to start a QEMU.
    for (let index = 0; index < 50; index++)
      await it.virtbus.define(`g${index}`, { devices: diskXml(it.disk) });
    const launches = () =>
      readdirSync(`${it.virtbus.root}/log/qemu`)
        .filter((name) => name.endsWith(".log"))
        .flatMap((name) =>
          [
            ...readFileSync(`${it.virtbus.root}/log/qemu/${name}`, "utf8").matchAll(
              /^(\S+ \S+): (starting up|shutting down)/gm,
            ),
          ].map(([, time, what]) => ({ time, what, name })),
        )
        .sort((one, other) => one.time.localeCompare(other.time));
    for (const delayMs of [0, 15, 60]) {
      const race = it.virtbus.python(`
import threading, time
libvirt.registerErrorHandler(lambda *_: None, None)
def start(index, domain):
    time.sleep(index * 0.02 * (index % 2))
    try: domain.createWithFlags(1); sys.stdout.write("started\\n")
    except libvirt.libvirtError as e: sys.stdout.write(e.get_error_message() + "\\n")
threads = [threading.Thread(target=start, args=(i, libvirt.open(URI).lookupByName(f"g{i}"))) for i in range(50)]
print("go")
for thread in threads: thread.start()`);
      await race.prints(/go\n/);
      await sleep(delayMs);
      await it.lockd.stop("SIGKILL");
      it.lockd = await it.virtbus.start("serve", "lockd");
      const outcomes = (await race.output()).split("\n").slice(1);
      expect(outcomes).toHaveLength(50);
      expect(
        outcomes.filter((line) => !/^(started|resource busy|.*lockd stopped answering)/.test(line)),
      ).toEqual([]);
      const running = (await it.virtbus.virsh("list", "--name")).split("\n").filter(Boolean);
      expect(running.length).toBeLessThanOrEqual(1);
      expect(outcomes.filter((line) => line === "started")).toHaveLength(running.length);
      await eventually(async () => expect(await held()).toEqual(running.map((name) => `${name} exclusive`)));
      for (const name of running) await it.virtbus.virsh("destroy", name);
    }
    await it.virtbus.virsh("start", "g0", "--paused");
    let holder = "";
    for (const { what, name } of launches()) {
      if (what === "starting up") expect([name, holder]).toEqual([name, ""]);
      if (what === "starting up" || holder === name) holder = what === "starting up" ? name : "";
    }
    expect(holder).toBe("g0.log");
  });

  test.skipIf(lacksRoot("containers"))(
    "a container's image is locked against guests, also behind a loop device",
    async () => {
      const image = it.virtbus.scratch.file("image");
      await execute("mkfs.ext4", "-q", image, "8M");
      const root = await containerRoot(it.virtbus.scratch.file("rootfs"));
      const container = (name, devices) =>
        it.virtbus.lxc.withXml("create", containerXml(name, { root, devices }));
      await container("box", filesystemXml("file", image, "/mnt"));
      await expect(create("machine", diskXml(image))).rejects.toThrow("domain 'box'");
      await expect(container("other", filesystemXml("file", image, "/mnt"))).rejects.toThrow("domain 'box'");
      const [device] = (await execute("losetup", "--associated", image)).split(":");
      await expect(container("other", filesystemXml("block", device, "/mnt"))).rejects.toThrow(
        `holds an exclusive lock on it, as '${image}'`,
      );
      await it.virtbus.lxc.virsh("destroy", "box");
      await create("machine", diskXml(image));
    },
  );
});
