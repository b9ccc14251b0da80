/** Volumes that guests need, uploads that break off, and pools on a mount that hangs. It needs root. */
import { randomBytes } from "node:crypto";
import {
  copyFileSync,
  existsSync,
  linkSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { diskXml, eventually, execute, HangingMount, Virtbus } from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { HttpLab } from "../test/http-lab.js";
import {
  directoryPool,
  endlessBody,
  loopDevice,
  qcow2,
  unmounting,
  virshOf,
  volumeDiskXml,
  withConnection,
} from "../test/storage-host.js";

const MIB = 1 << 20;
const draftsIn = (folder) => readdirSync(folder).filter((name) => name.startsWith(".virtbus-"));

describe("on one host", () => {
  let lab: HttpLab;
  let folder: string;
  const virsh = virshOf(() => lab.virtbus);
  const at = (name) => `${folder}/${name}`;
  const outside = (name, content?) => lab.virtbus.scratch.file(name, content);
  const define = (name, devices, more?) => lab.virtbus.define(name, { devices, more });
  const volumes = (pool = "p") => lab.admin.pools.volumes(pool);
  beforeAll(async () => {
    lab = await HttpLab.up();
    folder = await directoryPool(lab.virtbus, "p");
  });
  afterAll(() => lab.virtbus[Symbol.asyncDispose]());

  async function isKept(name, why) {
    const before = readFileSync(at(name));
    const commands = [
      `vol-delete ${name}`,
      `vol-wipe ${name}`,
      `vol-upload ${name} ${outside("bytes", "bytes")}`,
      `vol-resize ${name} 1M --shrink`,
    ];
    for (const command of commands) await expect(virsh(`${command} --pool p`), command).rejects.toThrow(why);
    await expect(volumes().delete(name)).rejects.toThrow(why);
    await expect(volumes().upload(name, "bytes")).rejects.toThrow(why);
    expect(readFileSync(at(name)).equals(before)).toBe(true);
  }

  test("a guest's own disk outlives it if another guest is built on it", async () => {
    await define("template", diskXml(await qcow2(at("template")), "qcow2"));
    symlinkSync(folder, outside("shortcut"));
    await define("clone", diskXml(await qcow2(outside("clone"), "shortcut/template"), "qcow2"));
    await isKept("template", "domain 'clone' needs it as a backing file");
    await expect(virsh("undefine template --remove-all-storage")).rejects.toThrow("domain 'clone' needs it");
    linkSync(at("template"), at("twin"));
    await expect(virsh("vol-wipe twin p")).rejects.toThrow("domain 'clone' needs it");
    await virsh("vol-delete twin p; undefine clone; vol-delete template p");
  });

  test("a disk is kept for a snapshot, for a managed save, and for the next start of a running guest", async () => {
    const disk = diskXml(await qcow2(at("left"), await qcow2(at("below"))), "qcow2");
    await define("keeper", disk);
    await virsh("snapshot-create-as keeper early; detach-disk keeper vda --config");
    await isKept("left", "snapshot 'early' of domain 'keeper' needs it");
    await isKept("below", "snapshot 'early' of domain 'keeper' needs it as a backing file");
    expect((await volumes().get("left")).usedBy).toMatchObject([{ name: "keeper", snapshots: ["early"] }]);

    await virsh("snapshot-delete keeper early --metadata; start keeper --paused");
    await virsh(`attach-disk keeper ${at("left")} vda --subdriver qcow2 --config`);
    await isKept("left", "running domain 'keeper' needs it");

    await virsh("destroy keeper; start keeper --paused; managedsave keeper; detach-disk keeper vda --config");
    await isKept("left", "the managed save of domain 'keeper' needs it");
    await virsh("managedsave-remove keeper; vol-delete left p; vol-delete below p; undefine keeper");
  });

  test.each([
    ["virt-manager", "vol-delete layered.two p; undefine layered --snapshots-metadata"],
    ["virsh", "undefine layered --snapshots-metadata --remove-all-storage"],
  ])("a guest with external snapshots is deleted as %s does", async (_, commands) => {
    await define("layered", diskXml(await qcow2(at("layered.img")), "qcow2"));
    await virsh("snapshot-create-as layered one --disk-only; snapshot-create-as layered two --disk-only");
    await isKept("layered.one", "domain 'layered' needs it as a backing file");
    await virsh(commands);
    expect(existsSync(at("layered.two"))).toBe(false);
    await virsh("vol-delete layered.img p; vol-delete layered.one p");
  });

  test("an image's data file is kept", async () => {
    await execute(
      "qemu-img",
      "create",
      "-f",
      "qcow2",
      "-o",
      `data_file=${at("split.data")}`,
      at("split"),
      "4M",
    );
    await define("splitter", diskXml(at("split"), "qcow2"));
    await isKept("split.data", "domain 'splitter' needs it");
  });

  test("a base is kept for a guest whose own pool is not active", async () => {
    const other = await directoryPool(lab.virtbus, "resting");
    await qcow2(`${other}/top`, await qcow2(at("rested")));
    await define("rester", volumeDiskXml("resting", "top"));
    await virsh("pool-destroy resting");
    await isKept("rested", "domain 'rester' needs it");
  });

  test("a container counts as a user, and a caller sees only the guests that it may", async () => {
    await virsh("vol-create-as p root 1M");
    const filesystem =
      "<filesystem type='volume'><source pool='p' volume='root'/><target dir='/'/></filesystem>";
    await lab.virtbus.lxc.withXml(
      "define",
      `<domain type='lxc'><name>box</name><memory>65536</memory><os><type>exe</type><init>/init</init></os><devices>${filesystem}</devices></domain>`,
    );
    await define("pilot", diskXml(at("root")));
    expect((await volumes().get("root")).usedBy).toMatchObject([
      { name: "box", hypervisor: "lxc" },
      { name: "pilot", hypervisor: "qemu" },
    ]);
    await lab.run("role", "create", "few", "--like", "viewer", "--name", "p*");
    const limited = lab.client(await lab.token("few"));
    expect((await limited.pools.volumes("p").get("root")).usedBy).toMatchObject([{ name: "pilot" }]);
  });

  test("a device is not formatted while a stopped guest has a file or a partition on it", async () => {
    await using device = await loopDevice(lab.virtbus, "formatted", 32);
    const target = outside("mounted");
    await using _mount = unmounting(target);
    await virsh(
      `pool-define-as fs fs --source-dev ${device.path} --source-format ext4 --target ${target}; pool-start fs --overwrite`,
    );
    await define("tenant", diskXml(await qcow2(`${target}/disk`, await qcow2(at("shared"))), "qcow2"));
    await virsh("pool-destroy fs");
    await expect(virsh("pool-build fs --overwrite")).rejects.toThrow("domain 'tenant' needs it");
    await isKept("shared", "domain 'tenant' needs it");
    await virsh("undefine tenant; pool-build fs --overwrite; pool-undefine fs");

    const partition = `${device.path}p1`;
    await virsh(
      `pool-define-as disk disk --source-dev ${device.path} --target /dev; pool-start disk --overwrite`,
    );
    await virsh(`vol-create-as disk ${partition.replace("/dev/", "")} 4M`);
    await define("tenant", diskXml(await qcow2(at("on-device"), partition, "raw"), "qcow2"));
    for (const command of [
      `vol-delete ${partition}`,
      `vol-wipe ${partition}`,
      "pool-destroy disk; pool-build disk --overwrite",
    ])
      await expect(virsh(command), command).rejects.toThrow("domain 'tenant' needs it as a backing file");
  });

  test("an image that names other files stays raw, also after one that did not", async () => {
    const split = outside("split");
    await execute("qemu-img", "create", "-f", "qcow2", "-o", `data_file=${outside("data")}`, split, "1M");
    const extents = Buffer.alloc(2048);
    extents.write("KDMV\x01", "latin1");
    extents.writeUInt32LE(1, 28);
    extents.write(`createType="monolithicFlat"\nRW 1 FLAT "${outside("secret", "secret")}" 0\n`, 512);
    const plain = readFileSync(await qcow2(outside("plain")));
    await virsh("vol-create-as p open 1M; vol-create-as p declared 1M --format raw");
    for (const lure of [
      readFileSync(split),
      extents,
      readFileSync(await qcow2(outside("lure"), outside("plain"))),
    ]) {
      expect(await volumes().upload("open", plain)).toMatchObject({ format: "qcow2" });
      expect(await volumes().upload("open", lure)).toMatchObject({ format: "raw" });
      await virsh("vol-clone open copy p");
      expect(readFileSync(at("copy")).equals(readFileSync(at("open")))).toBe(true);
      await virsh("vol-delete copy p");
    }
    expect(await volumes().upload("declared", plain)).toMatchObject({ format: "raw" });
  });

  test("a guest's raw disk stays raw, and an image that a guest took for raw stays an image", async () => {
    const image = await qcow2(outside("header"));
    copyFileSync(image, at("copied"));
    await virsh(
      "vol-create-as p blank 1M; vol-create-as p made 4M --format qcow2 --backing-vol copied --backing-vol-format qcow2",
    );
    await define(
      "rawly",
      diskXml(at("blank")) + diskXml(at("made"), "raw", "vdb") + diskXml(at("copied"), "raw", "vdc"),
    );
    await virsh("start rawly --paused; destroy rawly");
    await virsh(`vol-upload blank ${image} p`);
    const formats = await Promise.all(["blank", "made", "copied"].map((name) => volumes().get(name)));
    expect(formats).toMatchObject([
      { format: "raw" },
      { format: "qcow2", backingPath: at("copied") },
      { format: "qcow2" },
    ]);
  });

  test("a volume is free once the announced bytes have come, though the stream never ends", async () => {
    const image = await qcow2(outside("box"));
    await virsh("vol-create-as p box 0");
    const script = `data = open("${image}", "rb").read()
stream = c.newStream()
c.storageVolLookupByPath("${at("box")}").upload(stream, 0, len(data))
stream.send(data)
sys.stdin.read()`;
    const uploader = withConnection(lab.virtbus, script);
    await define("vagrant", volumeDiskXml("p", "box"));
    await eventually(async () => expect(await volumes().get("box")).toMatchObject({ format: "qcow2" }));
    await eventually(() => virsh("start vagrant --paused; destroy vagrant"));
    expect(uploader.running).toBe(true);
    await uploader.output();
  });

  test("an upload reaches a file with other names, a part of a large one, and a pool without room for two", async () => {
    const data = randomBytes(20 * MIB);
    writeFileSync(outside("large"), data);
    symlinkSync(outside("large"), at("linked"));
    writeFileSync(at("large"), data);
    data.write("patch", 100);
    for (const name of ["linked", "large"]) await volumes().upload(name, "patch", { offset: 100 });
    expect([outside("large"), at("large")].map((path) => readFileSync(path).equals(data))).toEqual([
      true,
      true,
    ]);
    expect(draftsIn(folder)).toEqual([]);

    const small = await directoryPool(lab.virtbus, "small");
    await execute("mount", "-t", "tmpfs", "-o", "size=4m", "small", small);
    await using _mount = unmounting(small);
    const [first, second] = [randomBytes(3 * MIB), randomBytes(3 * MIB)];
    await virsh("vol-create-as small v 3M");
    await volumes("small").upload("v", first);
    await expect(volumes("small").upload("v", second)).rejects.toThrow(/No space left/);
    expect([readdirSync(small), readFileSync(`${small}/v`).equals(first)]).toEqual([["v"], true]);
    await volumes("small").upload("v", second, { inPlace: true });
    expect(readFileSync(`${small}/v`).equals(second)).toBe(true);
  });

  test("a crash during uploads leaves the old content, and no new volume", async () => {
    writeFileSync(at("before"), "before");
    const cut = Promise.allSettled([
      volumes().upload("before", endlessBody(randomBytes(MIB))),
      volumes().import("never", endlessBody(randomBytes(MIB))),
    ]);
    await eventually(() => draftsIn(folder).filter((name) => statSync(at(name)).size > 0).length === 2);
    await lab.virtbus.crashAndRestart();
    await cut;
    await eventually(() => expect(draftsIn(folder)).toEqual([]));
    expect([readFileSync(at("before"), "utf8"), existsSync(at("never"))]).toEqual(["before", false]);
  });
});

test("nothing is deleted while a driver with guests is away, but one without guests need not run", async () => {
  await using virtbus = new Virtbus();
  await virtbus.start("serve", "bus", "logd", "lockd", "storage-driver", "gateway");
  const driver = await virtbus.start("serve", "qemu-driver");
  const folder = await directoryPool(virtbus, "p");
  await virtbus.virsh("vol-create-as p one 1M; vol-create-as p two 1M");
  await virtbus.define("guest");
  await virtbus.virsh("vol-delete one p");
  const client = withConnection(
    virtbus,
    `volume = c.storageVolLookupByPath("${folder}/two")\nprint("found", flush=True)\nsys.stdin.read()\nvolume.delete()`,
  );
  await client.prints(/found/);
  await driver.stop("SIGKILL");
  await expect(client.output()).rejects.toThrow(
    /not known whether a guest needs it.*qemu-driver is not running/,
  );
  expect(readdirSync(folder)).toEqual(["two"]);
});

test("a guest on a mount that hangs keeps its base, and holds up no work on other volumes", async () => {
  await using virtbus = await Virtbus.up();
  await using mount = await HangingMount.create();
  const folder = await directoryPool(virtbus, "p");
  await virtbus.virsh(`pool-create-as hung dir --target ${mount.path}`);
  await qcow2(mount.behind("middle"), await qcow2(`${folder}/base`));
  await qcow2(mount.behind("top"), "middle");
  await virtbus.define("stuck", { devices: volumeDiskXml("hung", "top") });
  await virtbus.define("well", { devices: diskXml(await qcow2(`${folder}/well.img`), "qcow2") });
  await virtbus.virsh("snapshot-create-as well one --disk-only");
  const uuid = await virtbus.virsh("domuuid stuck");
  await eventually(() => existsSync(`${virtbus.root}/lib/qemu/chains/${uuid}.json`));
  await mount.hang();

  for (const restart of [false, true]) {
    if (restart) await virtbus.crashAndRestart();
    await expect(virtbus.virsh("vol-delete base p")).rejects.toThrow(
      "domain 'stuck' needs it as a backing file",
    );
    await virtbus.virsh("vol-create-as p spare 1M; vol-delete spare p");
  }
  await virtbus.virsh("snapshot-delete well one");
  expect(readdirSync(folder)).toEqual(["base", "well.img"]);
});

test("pools on a mount that hangs hold up no other, and no restart", async () => {
  const lab = await HttpLab.up();
  await using virtbus = lab.virtbus;
  await using mount = await HangingMount.create();
  const folder = await directoryPool(virtbus, "well");
  await virtbus.virsh(
    `pool-define-as dead dir --target ${mount.path}/pool; pool-start dead --build; pool-autostart dead`,
  );
  await virtbus.virsh(
    "vol-create-as dead up 1M; vol-create-as dead down 256M --allocation 0; vol-create-as well v 1M",
  );
  const fspool = (...args) => virtbus.command("fspool", ...args).output();
  await fspool("create", "dead-trees", "--path", `${mount.path}/trees`);
  const script = `up, down = c.newStream(), c.newStream()
c.storageVolLookupByPath("${mount.path}/pool/up").upload(up, 0, 0)
c.storageVolLookupByPath("${mount.path}/pool/down").download(down, 0, 0)
print("open", flush=True)
while True: up.send(b"x" * 65536); down.recv(65536)`;
  await withConnection(virtbus, script).prints(/open/);
  const filling = virtbus.command("fspool", "fill", "dead-trees", "item");
  filling.write("\0".repeat(512));
  await eventually(() => draftsIn(mount.behind("trees")).length > 0);
  await mount.hang();

  await virtbus.virsh(`vol-path v well; vol-name ${folder}/v; vol-clone v w well; vol-delete w well`);
  await fspool("create", "well-trees");
  await fspool("create-item", "well-trees", "item");
  expect(await virtbus.virsh("pool-list --details")).toMatch(/dead\s+inaccessible.*\n.*well\s+running/);
  expect(await lab.admin.volumes.list()).toMatchObject([{ name: "v" }]);
  await expect(fspool("items", "dead-trees")).rejects.toThrow(/does not answer/);

  // A crash, then a boot, then a crash while the marked pool is still starting.
  await virtbus.crashAndRestart();
  await virtbus.virsh("vol-info v well; pool-destroy dead");
  await virtbus.kill();
  rmSync(`${virtbus.root}/run`, { recursive: true });
  await virtbus.start("up");
  await virtbus.crashAndRestart();
  await virtbus.virsh(`pool-create-as well dir --target ${folder}; vol-info v well`);
  mount.revive();
  await eventually(() =>
    virtbus.virsh("pool-start dead; vol-info up dead").catch(() => virtbus.virsh("vol-info up dead")),
  );
});
