import { randomBytes } from "node:crypto";
import { copyFileSync, existsSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { fitsSchema, Virtbus } from "@virtbus/testkit";
import { afterAll, beforeAll, expect, test } from "vitest";

let virtbus: Virtbus;
let folder: string;
beforeAll(async () => {
  virtbus = await Virtbus.up();
  folder = virtbus.scratch.file("a, pool");
  await virtbus.virsh("pool-define-as", "images", "dir", "--target", `${folder}/`);
});
afterAll(() => virtbus[Symbol.asyncDispose]());

test("a pool is built, started, and found active after a crash", async () => {
  await expect(virtbus.virsh("pool-start", "images")).rejects.toThrow(
    `cannot open directory '${folder}': No such file or directory`,
  );
  await virtbus.virsh("pool-start", "images", "--build");
  await expect(virtbus.virsh("pool-define-as", "twin", "dir", "--target", folder)).rejects.toThrow(
    /conflict with pool: 'images'/,
  );
  await expect(virtbus.virsh("pool-undefine", "images")).rejects.toThrow(/still active/);
  await virtbus.crashAndRestart();
  expect(await virtbus.virsh("pool-list", "--type", "dir")).toMatch(/images\s+active\s+no/);
  expect(await virtbus.python("print(libvirt.open(URI).listStoragePools())").output()).toBe("['images']");
  await fitsSchema(await virtbus.virsh("pool-dumpxml", "images"), "storagepool");
});

test("volumes are created side by side, described and deleted", async () => {
  await Promise.all(
    [1, 2, 3, 4, 5, 6].map((number) => virtbus.virsh("vol-create-as", "images", `v,${number}`, "2M")),
  );
  await virtbus.virsh(
    "vol-create-as",
    "images",
    "top",
    "2M",
    "--format",
    "qcow2",
    "--backing-vol",
    "v,1",
    "--backing-vol-format",
    "raw",
  );
  expect(readdirSync(folder)).toHaveLength(7);
  expect(statSync(`${folder}/top`).mode & 0o777).toBe(0o600);
  const xml = await virtbus.virsh("vol-dumpxml", `${folder}/top`);
  expect(xml).toMatch(
    /<capacity unit='bytes'>2097152<.*<format type='qcow2'\/>.*<backingStore>\s*<path>.*v,1<\/path>/s,
  );
  await virtbus.virsh("vol-delete", "v,6", "images");
  expect(existsSync(`${folder}/v,6`)).toBe(false);
});

test("a volume that was made raw stays raw, whatever is written to it", async () => {
  copyFileSync(`${folder}/top`, `${folder}/v,2`);
  expect(await virtbus.virsh("vol-dumpxml", "v,2", "images")).toContain("<format type='raw'/>");
});

test("a volume neither replaces a file, nor leaves its pool, nor stays half made", async () => {
  const precious = virtbus.scratch.file("a, pool/precious", "data");
  const before = readdirSync(folder);
  await expect(virtbus.virsh("vol-create-as", "images", "precious", "1M")).rejects.toThrow(
    "storage volume 'precious' exists already",
  );
  await expect(virtbus.virsh("vol-create-as", "images", "../out", "1M")).rejects.toThrow(
    /cannot contain '\/'/,
  );
  await expect(virtbus.virsh("vol-delete", "../root", "images")).rejects.toThrow(/failed to get vol/);
  await expect(
    virtbus.virsh(
      "vol-create-as",
      "images",
      "vast",
      "7P",
      "--format",
      "qcow2",
      "--backing-vol",
      "precious",
      "--backing-vol-format",
      "qcow2",
    ),
  ).rejects.toThrow(/qemu-img/);
  expect(readdirSync(folder)).toEqual(before);
  expect(readFileSync(precious, "utf8")).toBe("data");
});

test("a volume is uploaded and downloaded, whole or in part", async () => {
  const data = randomBytes(40 << 20);
  const back = virtbus.scratch.file("back");
  await virtbus.virsh("vol-upload", "v,3", virtbus.scratch.file("data", data), "images", "--offset", "1000");
  await virtbus.virsh("vol-download", "v,3", back, "images", "--offset", "1000");
  expect(readFileSync(back).equals(data)).toBe(true);
  await virtbus.virsh("vol-download", "v,3", `${back}.part`, "images", "--offset", "1005", "--length", "7");
  expect(readFileSync(`${back}.part`)).toEqual(data.subarray(5, 12));
  await expect(virtbus.virsh("vol-upload", "v,3", back, "images", "--length", "10")).rejects.toThrow(
    /more was sent than the 10 bytes/,
  );
});

test("after a boot only marked pools start, and a pool with files is not deleted", async () => {
  await virtbus.virsh("pool-create-as", "passing", "dir", "--target", virtbus.scratch.path);
  await virtbus.virsh("pool-autostart", "images");
  await virtbus.kill();
  rmSync(`${virtbus.root}/run`, { recursive: true });
  await virtbus.start("up");
  expect(await virtbus.virsh("pool-list", "--all")).toMatch(/^images\s+active\s+yes$/);
  await virtbus.virsh("pool-destroy", "images");
  await expect(virtbus.virsh("pool-delete", "images")).rejects.toThrow(/Directory not empty/);
  await virtbus.virsh("pool-undefine", "images");
  expect(await virtbus.virsh("pool-list", "--all")).toBe("");
});
