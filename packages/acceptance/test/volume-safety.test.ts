import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { diskXml, eventually } from "@virtbus/testkit";
import { afterAll, beforeAll, expect, test } from "vitest";
import { HttpLab } from "./http-lab.js";
import { directoryPool, endlessBody, qcow2, virshOf, volumeDiskXml } from "./storage-host.js";

let lab: HttpLab;
let folder: string;
const virsh = virshOf(() => lab.virtbus);
const volumes = () => lab.admin.pools.volumes("p");
const drafts = () => readdirSync(folder).filter((name) => name.startsWith(".virtbus-"));
beforeAll(async () => {
  lab = await HttpLab.up();
  folder = await directoryPool(lab.virtbus, "p");
});
afterAll(() => lab.virtbus[Symbol.asyncDispose]());

test("a stopped guest's backing files are kept and say so, and its own disk can go", async () => {
  await qcow2(`${folder}/base`);
  symlinkSync("base", `${folder}/link`);
  await qcow2(`${folder}/middle`, "link");
  await qcow2(`${folder}/top`, `${folder}/middle`);
  await lab.virtbus.define("user", { devices: volumeDiskXml("p", "top") });
  for (const command of ["vol-delete base", "vol-delete link", "vol-wipe middle"])
    await expect(virsh(`${command} --pool p`)).rejects.toThrow("domain 'user' needs it as a backing file");
  await expect(volumes().upload("base", "other")).rejects.toMatchObject({ status: 409 });
  expect(await volumes().get("base")).toMatchObject({ usedBy: [{ name: "user", backing: true }] });
  expect((await volumes().list()).at(-1)).toMatchObject({ name: "top", usedBy: [{ backing: false }] });
  await virsh("vol-delete top p; undefine user; vol-delete middle p; vol-delete link p; vol-delete base p");
  expect(readdirSync(folder)).toEqual([]);
});

test("an upload gives a volume without a format its own, unless it names another file", async () => {
  const image = await qcow2(lab.virtbus.scratch.file("image"));
  await virsh(`vol-create-as p up 1M; vol-upload up ${image} p; vol-resize up 1G p`);
  await lab.virtbus.define("mistaken", { devices: diskXml(`${folder}/up`, "raw") });
  await virsh("start mistaken --paused; destroy mistaken; undefine mistaken");
  expect(await volumes().get("up")).toMatchObject({ format: "qcow2", capacityBytes: 1 << 30 });

  // That guest could have written this header.
  const lure = readFileSync(await qcow2(lab.virtbus.scratch.file("lure"), image));
  writeFileSync(`${folder}/up`, lure);
  for (const { format, backingPath } of [await volumes().get("up"), await volumes().import("lure", lure)])
    expect([format, backingPath]).toEqual(["raw", undefined]);
  await expect(virsh("vol-resize lure 1G p")).rejects.toThrow(/qcow2 image that names another file/);
});

test("an HTTP upload that is cut short changes nothing, and can be made again", async () => {
  const old = randomBytes(1 << 20);
  const fresh = randomBytes(1 << 19);
  await volumes().create({
    volume: { name: "old", capacity: old.length, target: { permissions: { mode: "0640" } } },
  });
  await volumes().upload("old", old);
  const stop = new AbortController();
  const cut = Promise.allSettled([
    volumes().upload("old", endlessBody(fresh), { signal: stop.signal }),
    volumes().import("new", endlessBody(fresh), { signal: stop.signal }),
  ]);
  await eventually(() => drafts().filter((name) => statSync(`${folder}/${name}`).size > 0).length === 2);
  stop.abort();
  await cut;
  await eventually(() => expect(drafts()).toEqual([]));
  expect([readFileSync(`${folder}/old`).equals(old), existsSync(`${folder}/new`)]).toEqual([true, false]);

  await Promise.all([volumes().upload("old", fresh), volumes().import("new", fresh)]);
  expect(readFileSync(`${folder}/old`).equals(Buffer.concat([fresh, old.subarray(fresh.length)]))).toBe(true);
  expect(statSync(`${folder}/old`).mode & 0o777).toBe(0o640);
  expect(readFileSync(`${folder}/new`).equals(fresh)).toBe(true);
  await expect(volumes().import("new", old)).rejects.toMatchObject({ status: 409 });
});

test("an HTTP upload does not replace a volume that has become a base meanwhile", async () => {
  const before = readFileSync(await qcow2(`${folder}/frozen`));
  await lab.virtbus.define("snapped", { devices: diskXml(`${folder}/frozen`, "qcow2") });
  const { readable, writable } = new TransformStream();
  const writer = writable.getWriter();
  const upload = volumes().upload("frozen", readable);
  await writer.write(randomBytes(1 << 19));
  await eventually(() => drafts().length === 1);
  await virsh("snapshot-create-as snapped s --disk-only");
  await writer.close();
  await expect(upload).rejects.toMatchObject({ status: 409 });
  expect(readFileSync(`${folder}/frozen`).equals(before)).toBe(true);
});
