import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import {
  CHECKOUT,
  containerXml,
  eventually,
  execute,
  lacksRoot,
  PYTHON,
  VIRTBUS,
  Virtbus,
} from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { directoryPool, unmounting } from "./storage-host.js";

let virtbus: Virtbus;
let folder: string;
let archive: string;
const fspool = (...args) => virtbus.command("fspool", ...args).output();
beforeAll(async () => {
  virtbus = await Virtbus.up();
  folder = await fspool("create", "roots");
  archive = virtbus.scratch.file("root.tar");
  await execute("tar", "-C", `${CHECKOUT}/.cache/guest/container`, "-cf", archive, ".");
});
afterAll(() => virtbus[Symbol.asyncDispose]());

test("a pool is private, outlives a crash, and is forgotten without its items", async () => {
  const path = virtbus.scratch.file("a \\n pool");
  await fspool("create", "mine", "--path", path);
  expect(statSync(path).mode & 0o777).toBe(0o700);
  await fspool("fill", "mine", "an item", archive);
  await expect(fspool("create", "inner", "--path", `${path}/an item/mnt`)).rejects.toThrow(
    /conflict with pool: 'mine'/,
  );
  await expect(
    fspool("create", "open", "--path", virtbus.scratch.file("open/file", "").slice(0, -5)),
  ).rejects.toThrow(/give it mode 0700/);
  await virtbus.crashAndRestart();
  expect(await fspool("list")).toMatch(/^NAME +PATH\nmine .*\nroots /);
  await fspool("forget", "mine");
  await expect(fspool("items", "mine")).rejects.toThrow(/no filesystem pool with matching name 'mine'/);
  await fspool("create", "again", "--path", path);
  expect(JSON.parse(await fspool("items", "again", "--json"))).toEqual([
    {
      pool: "again",
      name: "an item",
      path: `${path}/an item`,
      allocation: expect.toSatisfy((bytes) => bytes > 1e6),
    },
  ]);
});

test.each(["cat", "gzip -1", "xz -0", "zstd"])(
  "an item is filled from standard input, through %s",
  async (filter) => {
    await execute(
      "sh",
      "-c",
      `${filter} <"$0" | "$1" fspool fill roots "$2" --root "$3"`,
      archive,
      VIRTBUS,
      filter,
      virtbus.root,
    );
    expect(await execute("tar", "-C", `${folder}/${filter}`, "--compare", "-f", archive)).toBe("");
  },
);

test("a clone is its own, and nothing takes the place of an item that has files", async () => {
  const copy = await fspool("clone", "roots", "cat", "copy", "--to-pool", "again");
  writeFileSync(`${copy}/etc/passwd`, "changed");
  expect(readFileSync(`${folder}/cat/etc/passwd`, "utf8")).toContain("root");
  expect([readlinkSync(`${copy}/bin/sh`), statSync(`${copy}/tmp`).mode & 0o7777]).toEqual([
    "busybox",
    0o1777,
  ]);
  await expect(fspool("clone", "roots", "cat", "zstd")).rejects.toThrow(/exists already/);
  await expect(fspool("fill", "roots", "cat", archive)).rejects.toThrow(/is not empty/);
  await fspool("create-item", "roots", "empty");
  await fspool("fill", "roots", "empty", archive);
  expect(existsSync(`${await fspool("path", "roots", "empty")}/bin/sh`)).toBe(true);
  for (const command of ["create-item", "delete-item"])
    await expect(fspool(command, "roots", "..")).rejects.toThrow(/'\.\.'/);
});

test("an archive writes nothing outside its item, and one that is bad leaves no item", async () => {
  const victim = virtbus.scratch.file("outside/victim", "kept");
  const outside = virtbus.scratch.file("outside");
  const cases = {
    dots: [[`${"../".repeat(12)}${victim}`]],
    absolute: [[victim]],
    through: [["way", "SYMTYPE", outside], ["way/victim"], ["way/new"]],
    upward: [
      ["here", "SYMTYPE", "."],
      ["here/up", "SYMTYPE", `${"../".repeat(12)}${outside}`],
      ["up/victim"],
    ],
    over: [["file", "SYMTYPE", victim], ["file"]],
    hard: [["file", "LNKTYPE", victim], ["file"]],
  };
  const script = `
import io, json, sys, tarfile
with tarfile.open(sys.argv[1], "w") as archive:
    for name, *link in json.loads(sys.argv[2]):
        member = tarfile.TarInfo(name)
        if link: member.type, member.linkname = getattr(tarfile, link[0]), link[1]
        else: member.size = 3
        archive.addfile(member, None if link else io.BytesIO(b"bad"))`;
  for (const [name, members] of Object.entries(cases)) {
    await execute(PYTHON, "-c", script, virtbus.scratch.file("bad.tar"), JSON.stringify(members));
    const filled = await fspool("fill", "roots", name, virtbus.scratch.file("bad.tar")).then(
      () => true,
      () => false,
    );
    expect([readdirSync(outside), readFileSync(victim, "utf8"), statSync(victim).nlink]).toEqual([
      ["victim"],
      "kept",
      1,
    ]);
    expect(existsSync(`${folder}/${name}`)).toBe(filled);
  }
  const before = readdirSync(folder);
  for (const content of ["", "text ".repeat(3e6), readFileSync(archive).subarray(0, 100_000)])
    await expect(fspool("fill", "roots", "bad", virtbus.scratch.file("bad.tar", content))).rejects.toThrow(
      /tar/,
    );
  expect(readdirSync(folder)).toEqual(before);
});

test("a fill that a crash or its client breaks off leaves nothing", async () => {
  const before = readdirSync(folder);
  for (const strike of [(client) => client.stop("SIGKILL"), () => virtbus.crashAndRestart()]) {
    const client = virtbus.command("fspool", "fill", "roots", "half");
    client.write("\0".repeat(512));
    await eventually(() => readdirSync(folder).length > before.length);
    await strike(client);
    await eventually(() => expect(readdirSync(folder)).toEqual(before));
  }
});

describe.skipIf(lacksRoot("mounts and containers"))("as root", () => {
  const volumeXml = (pool, volume, target) =>
    `<filesystem type='volume'><source pool='${pool}' volume='${volume}'/><target dir='${target}'/></filesystem>`;

  test("an item is not deleted through a link or across a mount", async () => {
    const precious = virtbus.scratch.file("precious/file", "kept");
    const item = await fspool("create-item", "roots", "doomed");
    for (const link of [`${item}/link`, `${folder}/link`])
      symlinkSync(virtbus.scratch.file("precious"), link);
    await expect(fspool("delete-item", "roots", "link")).rejects.toThrow(/no item with matching name/);
    mkdirSync(`${item}/a mount`);
    {
      await execute("mount", "--bind", virtbus.scratch.file("precious"), `${item}/a mount`);
      await using _mount = unmounting(`${item}/a mount`);
      await expect(fspool("delete-item", "roots", "doomed")).rejects.toThrow(
        `something is mounted at '${item}/a mount'`,
      );
    }
    await fspool("delete-item", "roots", "doomed");
    expect([existsSync(item), readFileSync(precious, "utf8")]).toEqual([false, "kept"]);
  });

  test("a container runs on an item and a storage pool's volumes, which are not deleted under it", async () => {
    const volumes = await directoryPool(virtbus, "volumes");
    await virtbus.virsh("vol-create-as volumes tree 0 --format dir; vol-create-as volumes image 8M");
    await execute("mkfs.ext4", "-q", `${volumes}/image`);
    const root = await fspool("clone", "roots", "cat", "box");
    const devices =
      volumeXml("roots", "box", "/") +
      volumeXml("volumes", "tree", "/mnt") +
      volumeXml("volumes", "image", "/root");
    const init = ["/bin/sh", "-c", "ls /root >/mnt/seen; echo ran >/proof; sleep 1000"];
    await virtbus.lxc.withXml("define", containerXml("box", { init, devices }));
    await virtbus.lxc.virsh("start", "box");
    await eventually(() => expect(readFileSync(`${root}/proof`, "utf8")).toBe("ran\n"));
    expect(readFileSync(`${volumes}/tree/seen`, "utf8")).toContain("lost+found");
    expect(await virtbus.lxc.virsh("dumpxml", "box")).toContain("<source pool='roots' volume='box'/>");

    await virtbus.crashAndRestart();
    await expect(fspool("delete-item", "roots", "box")).rejects.toThrow(/is locked: domain 'box'/);
    await expect(virtbus.virsh("vol-delete image volumes")).rejects.toThrow(/is locked: domain 'box'/);
    await virtbus.lxc.virsh("destroy", "box");
    await virtbus.lxc.withXml("create", containerXml("by-path", { root }));
    await expect(fspool("delete-item", "roots", "box")).rejects.toThrow(
      /is in use: process \d+ has it mounted/,
    );
    await virtbus.lxc.virsh("destroy", "by-path");
    await fspool("delete-item", "roots", "box");
    await expect(virtbus.lxc.virsh("start", "box")).rejects.toThrow(/no item with matching name 'box'/);
  });
});
