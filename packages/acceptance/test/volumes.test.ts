import { createHash, randomBytes } from "node:crypto";
import {
  closeSync,
  copyFileSync,
  existsSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { diskXml, execute, fitsSchema, Virtbus } from "@virtbus/testkit";
import { afterAll, beforeAll, expect, test } from "vitest";
import { directoryPool, virshOf, withConnection } from "./storage-host.js";

let virtbus: Virtbus;
let folder: string;
let other: string;
const virsh = virshOf(() => virtbus);
beforeAll(async () => {
  virtbus = await Virtbus.up();
  folder = await directoryPool(virtbus, "p");
  other = await directoryPool(virtbus, "q");
});
afterAll(() => virtbus[Symbol.asyncDispose]());

const MIB = 1 << 20;
const create = (name, target, more = "<capacity unit='M'>4</capacity>") =>
  virtbus.virsh(
    "vol-create",
    "p",
    virtbus.scratch.file("new.xml", `<volume><name>${name}</name>${more}<target>${target}</target></volume>`),
  );
const io = (path, format, ...commands) =>
  execute("qemu-io", "-f", format, ...commands.flatMap((one) => ["-c", one]), path);
const info = async (path) => JSON.parse(await execute("qemu-img", "info", "--output=json", path));
const used = (path) => statSync(path).blocks * 512;

test("a qcow2 volume has the options that it was given, and XML that fits libvirt's schema", async () => {
  await virsh("vol-create-as p base 4M");
  await create(
    "rich",
    "<format type='qcow2'/><permissions><mode>0640</mode><label>virt_image_t</label></permissions><nocow/><clusterSize unit='K'>128</clusterSize><features><lazy_refcounts/></features>",
    `<backingStore><path>${folder}/base</path><format type='raw'/></backingStore>`,
  );
  expect(await info(`${folder}/rich`)).toMatchObject({
    ...{ "virtual-size": 4 * MIB, "cluster-size": 131072, "backing-filename-format": "raw" },
    "format-specific": { data: { compat: "1.1", "lazy-refcounts": true } },
  });
  const xml = await virsh("vol-dumpxml rich p");
  expect(xml).toMatch(/<mode>0640<.*<mtime>\d+\.\d{9}<.*>131072<\/clusterSize>.*<lazy_refcounts\/>/s);
  await fitsSchema(xml, "storagevol");
  await fitsSchema(await virsh("pool-capabilities"), "storagepoolcaps");
  await expect(
    create("old", "<format type='qcow2'/><compat>0.10</compat><features><lazy_refcounts/></features>"),
  ).rejects.toThrow(/lazy_refcounts not supported/);
});

test.each(["vmdk", "vdi", "vpc", "qed", "qcow", "iso"])("a clone converts to %s and back", async (format) => {
  const data = randomBytes(MIB);
  writeFileSync(`${folder}/${format}.in`, data);
  const clone = (name, type, from, pool) =>
    virtbus.virsh(
      "vol-create-from",
      "q",
      virtbus.scratch.file(
        "clone.xml",
        `<volume><name>${name}</name><capacity>0</capacity><target><format type='${type}'/></target></volume>`,
      ),
      from,
      "--inputpool",
      pool,
    );
  await clone(format, format, `${format}.in`, "p");
  expect(await virsh(`vol-dumpxml ${format} q`)).toContain(`<format type='${format}'/>`);
  expect(readFileSync(`${other}/${format}`).includes(".partial")).toBe(false);
  await clone(`${format}.out`, "raw", format, "q");
  expect(readFileSync(`${other}/${format}.out`).subarray(0, MIB).equals(data)).toBe(true);
});

test("a clone keeps its length, its holes and its backing file, or takes in the whole chain", async () => {
  writeFileSync(`${folder}/odd`, "odd length");
  truncateSync(`${folder}/odd`, 50 * MIB + 1);
  await virsh("vol-clone odd odd2 p");
  expect(readFileSync(`${folder}/odd2`).equals(readFileSync(`${folder}/odd`))).toBe(true);
  expect(used(`${folder}/odd2`)).toBeLessThan(MIB);

  await io(`${folder}/base`, "raw", "write -P 1 0 4M");
  await io(`${folder}/rich`, "qcow2", "write -P 2 1M 1M", "write -z 2M 1M");
  await virsh("vol-clone rich twin p");
  expect(await info(`${folder}/twin`)).toMatchObject({
    "backing-filename": `${folder}/base`,
    "cluster-size": 131072,
  });
  expect(used(`${folder}/twin`)).toBeLessThan(2 * MIB);
  writeFileSync(`${folder}/noise`, randomBytes(4 * MIB));
  for (const [name, backing] of [
    ["flat", ""],
    ["moved", `<backingStore><path>${folder}/noise</path></backingStore>`],
  ]) {
    const xml = `<volume><name>${name}</name>${backing}<target><format type='qcow2'/></target></volume>`;
    await virtbus.virsh("vol-create-from", "p", virtbus.scratch.file("clone.xml", xml), `${folder}/rich`);
  }
  for (const name of ["twin", "flat", "moved"])
    expect(await execute("qemu-img", "compare", `${folder}/rich`, `${folder}/${name}`)).toContain(
      "identical",
    );
  await expect(virsh("vol-clone rich twin p")).rejects.toThrow("'twin' exists already");
});

test("a raw volume's header is never followed, also after a restart or under another name", async () => {
  await virsh("vol-create-as p guest 1M");
  const lure = readFileSync(`${folder}/rich`);
  writeFileSync(`${folder}/guest`, lure);
  await virtbus.crashAndRestart();
  renameSync(`${folder}/guest`, `${folder}/renamed`);
  expect(await virsh("vol-dumpxml renamed p")).not.toMatch(/qcow2|backingStore/);
  await virsh("vol-clone renamed copy p");
  expect(readFileSync(`${folder}/copy`).equals(lure)).toBe(true);

  rmSync(`${folder}/copy`);
  copyFileSync(`${folder}/rich`, `${folder}/copy`);
  expect(await virsh("vol-dumpxml copy p")).toContain("<format type='qcow2'/>");
});

test("the format records of the release before are taken over, even those that it set aside", async () => {
  await virtbus.kill();
  for (const [name, ending] of [
    ["early", ""],
    ["aside", ".damaged-1"],
  ]) {
    const path = `${folder}/${name}`;
    copyFileSync(`${folder}/rich`, path);
    const key = createHash("sha256").update(path).digest("hex").slice(0, 32);
    const record = {
      format: "raw",
      path,
      inode: statSync(path).ino,
      unfinished: `${folder}/.virtbus-0.partial`,
    };
    writeFileSync(`${virtbus.root}/lib/volumes/${key}.json${ending}`, JSON.stringify(record));
  }
  await virtbus.start("up");
  expect(await virsh("vol-dumpxml early p; vol-dumpxml aside p")).not.toContain("qcow2");
  expect(virtbus.log).not.toContain("damaged");
});

test("an image that names a data file or a server is not cloned", async () => {
  await execute(
    "qemu-img",
    "create",
    "-f",
    "qcow2",
    "-o",
    `data_file=${folder}/outside`,
    `${folder}/split`,
    "1M",
  );
  await expect(virsh("vol-clone split x p")).rejects.toThrow(/keeps its data in another file/);
  await execute(
    "qemu-img",
    "create",
    "-f",
    "qcow2",
    "-u",
    "-b",
    "nbd:unix:/none",
    "-F",
    "raw",
    `${folder}/remote`,
    "1M",
  );
  const xml = virtbus.scratch.file("clone.xml", "<volume><name>x</name></volume>");
  await expect(virtbus.virsh("vol-create-from", "p", xml, `${folder}/remote`)).rejects.toThrow(
    /is not a local file/,
  );
});

test.each(["raw", "qcow2"])(
  "a %s volume is encrypted with LUKS, grown, and decrypted by a clone",
  async (format) => {
    const [path, passphrase] = [
      `${folder}/luks-${format}`,
      virtbus.scratch.file("passphrase", "open, sesame"),
    ];
    await virtbus.withXml(
      "secret-define",
      `<secret private='yes'><usage type='volume'><volume>${path}</volume></usage></secret>`,
    );
    const uuid = (await virsh("secret-list"))
      .split("\n")
      .find((line) => line.includes(path))
      .trim()
      .slice(0, 36);
    await virsh(`secret-set-value ${uuid} --file ${passphrase} --plain`);
    await create(
      `luks-${format}`,
      `<format type='${format}'/><encryption format='luks'><secret type='passphrase' uuid='${uuid}'/></encryption>`,
    );
    const opening = format === "raw" ? "driver=luks,key-secret=s" : "driver=qcow2,encrypt.key-secret=s";
    await execute(
      "qemu-io",
      "--object",
      `secret,id=s,file=${passphrase}`,
      "--image-opts",
      "-c",
      "write -P 65 0 4M",
      `${opening},file.filename=${path}`,
    );
    expect(readFileSync(path).includes("AAAAAAAAAAAAAAAA")).toBe(false);

    const xml = virtbus.scratch.file("clone.xml", `<volume><name>plain-${format}</name></volume>`);
    await virtbus.virsh("vol-create-from", "p", xml, path);
    expect(readFileSync(`${folder}/plain-${format}`).equals(Buffer.alloc(4 * MIB, "A"))).toBe(true);
    await virsh(`vol-resize ${path} 6M`);
    const described = await virsh(`vol-dumpxml ${path}`);
    expect(described).toMatch(
      new RegExp(`>${6 * MIB}</capacity>.*type='${format}'.*<encryption format='luks'>.*${uuid}`, "s"),
    );
    await fitsSchema(described, "storagevol");
    expect(virtbus.log).not.toContain("sesame");
  },
);

test("a volume grows, by an amount or with its space, and shrinks only when told and only over holes", async () => {
  const path = `${folder}/size`;
  await virsh("vol-create-as p size 4M --allocation 1M; vol-resize size 2M p --delta");
  expect([statSync(path).size, used(path)]).toEqual([6 * MIB, MIB]);
  await expect(virsh("vol-resize size 2M p")).rejects.toThrow(/unless shrink flag/);
  await virsh("vol-resize size 1M p --shrink --delta");
  expect(statSync(path).size).toBe(5 * MIB);
  await virsh("vol-resize size 8M p --allocate");
  expect(used(path)).toBeGreaterThanOrEqual(8 * MIB);
  await expect(virsh("vol-resize size 2M p --shrink")).rejects.toThrow(/below existing allocation/);
  await virsh("vol-resize twin 1G p; vol-resize twin 100M p --shrink");
  expect((await info(`${folder}/twin`))["virtual-size"]).toBe(100 * MIB);
  await expect(virsh("vol-resize twin 1G p --allocate")).rejects.toThrow(/only supported for raw/);
});

test.each([
  ["zero", 0],
  ["dod", 0xff],
  ["bsi", 0x7f],
])("a wipe by %s covers the data, and leaves the holes", async (algorithm, last) => {
  const path = `${folder}/wiped`;
  writeFileSync(path, randomBytes(4 * MIB));
  truncateSync(path, 16 * MIB);
  await virsh(`vol-wipe wiped p --algorithm ${algorithm}`);
  expect(
    readFileSync(path).equals(Buffer.concat([Buffer.alloc(4 * MIB, last), Buffer.alloc(12 * MIB)])),
  ).toBe(true);
  expect(used(path)).toBeLessThan(5 * MIB);
});

test("holes cross a sparse stream both ways, and replace what was there", async () => {
  const [source, back] = [virtbus.scratch.file("sparse"), virtbus.scratch.file("sparse.back")];
  const file = openSync(source, "w");
  for (const at of [MIB, 5 * 2 ** 30]) writeSync(file, randomBytes(MIB), 0, MIB, at);
  closeSync(file);
  truncateSync(source, 6 * 2 ** 30);
  writeFileSync(`${folder}/holes`, randomBytes(8 * MIB));
  await virsh(`vol-upload holes ${source} p --sparse; vol-download holes ${back} p --sparse`);
  for (const path of [`${folder}/holes`, back]) {
    expect(await execute("qemu-img", "compare", "-s", "-f", "raw", "-F", "raw", source, path)).toContain(
      "identical",
    );
    expect(used(path)).toBeLessThan(3 * MIB);
  }
  await virsh(`vol-download holes ${back}.part p --sparse --offset ${MIB - 5} --length ${2 * MIB}`);
  const expected = await execute(
    "sh",
    "-c",
    `tail -c +${MIB - 4} "$0" | head -c ${2 * MIB} | cmp - "$1" && echo same`,
    source,
    `${back}.part`,
  );
  expect(expected).toBe("same");
});

test("a running guest's disk and backing file are not deleted, wiped, shrunk or overwritten, but can grow", async () => {
  await virsh(
    "vol-create-as p under 4M --allocation 0; vol-create-as p over 4M --format qcow2 --backing-vol under --backing-vol-format raw; vol-create-as p data 4M --allocation 0",
  );
  await virtbus.define("holder", {
    devices: diskXml(`${folder}/over`, "qcow2") + diskXml(`${folder}/data`, "raw", "vdb"),
  });
  await virsh("start holder");
  for (const name of ["over", "under"]) {
    for (const command of [
      `vol-delete ${name} p`,
      `vol-wipe ${name} p`,
      `vol-resize ${name} 1M p --shrink`,
      `vol-upload ${name} ${folder}/noise p`,
    ])
      await expect(virsh(command)).rejects.toThrow(/is locked: domain 'holder'/);
  }
  await virsh("vol-resize data 8M p; destroy holder");

  const uploader = withConnection(
    virtbus,
    `s = c.newStream()\nc.storageVolLookupByPath("${folder}/data").upload(s, 0, 0)\nprint("open")\nsys.stdin.read()\ns.finish()`,
  );
  await uploader.prints(/open/);
  await expect(virsh("start holder")).rejects.toThrow(/is locked: storage-driver's upload/);
  await uploader.output();
  await virsh("undefine holder --remove-all-storage");
  expect(["over", "data", "under"].map((name) => existsSync(`${folder}/${name}`))).toEqual([
    false,
    false,
    true,
  ]);
});

test("a directory volume goes only when it is empty, and a link goes without its target", async () => {
  await virsh("vol-create-as p tree 0 --format dir");
  writeFileSync(`${folder}/tree/file`, "kept");
  symlinkSync(`${folder}/tree`, `${folder}/link`);
  await virsh("vol-delete link p");
  await expect(virsh("vol-delete tree p")).rejects.toThrow(/Directory not empty/);
  expect(readFileSync(`${folder}/tree/file`, "utf8")).toBe("kept");
  await fitsSchema(await virsh("vol-dumpxml tree p"), "storagevol");
});

test("no name leads out of a pool", async () => {
  virtbus.scratch.file("outside", "kept");
  const script = `
libvirt.registerErrorHandler(lambda *_: None, None)
pool = c.storagePoolLookupByName("p")
for name in ["../outside", "..", ".", "${virtbus.scratch.path}/outside", "tree/file", ".virtbus-1.partial"]:
    xml = f"<volume><name>{name}</name><capacity>1</capacity></volume>"
    for call in [lambda: pool.storageVolLookupByName(name), lambda: pool.createXML(xml), lambda: pool.createXMLFrom(xml, pool.storageVolLookupByName("base")), lambda: c.storageVolLookupByPath("${folder}/" + name)]:
        try: print("reached", call().path())
        except libvirt.libvirtError: print("refused")`;
  expect((await withConnection(virtbus, script).output()).split("\n")).toEqual(Array(24).fill("refused"));
});

test("a pool's events are told in order", async () => {
  const watcher = virtbus.python(`
libvirt.virEventRegisterDefaultImpl()
c = libvirt.open(URI)
c.storagePoolEventRegisterAny(None, 0, lambda c, pool, event, *_: print(pool.name(), "Defined Undefined Started Stopped Created Deleted".split()[event]), None)
c.storagePoolEventRegisterAny(None, 1, lambda c, pool, _: print(pool.name(), "Refreshed"), None)
print("watching")
while True: libvirt.virEventRunDefaultImpl()`);
  await watcher.prints(/watching\n/);
  await virsh(
    `pool-define-as e dir --target ${virtbus.scratch.file("e")}; pool-build e; pool-start e; pool-refresh e; pool-destroy e; pool-delete e; pool-undefine e`,
  );
  await watcher.prints(/^e Defined\ne Created\ne Started\ne Refreshed\ne Stopped\ne Deleted\ne Undefined\n/);
});

test("virt-install makes a disk in the default pool, and virt-clone copies it", async () => {
  const images = await directoryPool(virtbus, "default");
  const connect = ["--connect", virtbus.uri];
  const options =
    "--name first --osinfo debian11 --memory 64 --disk size=1 --import --network none --graphics none --noautoconsole";
  await execute("virt-install", ...connect, ...options.split(" "));
  await virsh("destroy first");
  await io(`${images}/first.qcow2`, "qcow2", "write -P 7 1M 1M");
  await execute("virt-clone", ...connect, "--original", "first", "--auto-clone");
  await virsh("start first; start first-clone; destroy first; destroy first-clone");
  expect(await virsh("domblklist first-clone")).toContain(`${images}/first-clone.qcow2`);
  expect(await info(`${images}/first-clone.qcow2`)).toMatchObject({
    format: "qcow2",
    "virtual-size": 1 << 30,
  });
  expect(
    await execute("qemu-img", "compare", `${images}/first.qcow2`, `${images}/first-clone.qcow2`),
  ).toContain("identical");
});
