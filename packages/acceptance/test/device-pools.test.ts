import { randomBytes } from "node:crypto";
import { closeSync, existsSync, openSync, readFileSync, rmSync } from "node:fs";
import { basename } from "node:path";
import {
  diskXml,
  eventually,
  execute,
  fitsSchema,
  guestXml,
  lacksRoot,
  NetworkNamespace,
  Virtbus,
} from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { directoryPool, loopDevice, virshOf } from "./storage-host.js";

describe.skipIf(lacksRoot("pools on loop devices"))("on a loop device", () => {
  let virtbus: Virtbus;
  // Another test that makes a mount namespace would take a copy of our mounts, and keep their devices busy.
  let host: NetworkNamespace;
  let files: string;
  const virsh = virshOf(() => virtbus);
  const data = randomBytes(2 << 20);
  beforeAll(async () => {
    host = await NetworkNamespace.create("--mount");
    virtbus = new Virtbus(host);
    await virtbus.start("up");
    files = await directoryPool(virtbus, "files");
    virtbus.scratch.file("files/data", data);
  });
  afterAll(async () => {
    await virtbus[Symbol.asyncDispose]();
    await host[Symbol.asyncDispose]();
  });

  test.each(["ext4", "xfs"])(
    "an %s pool is formatted only when asked, mounted, and mounted again after a boot",
    async (format) => {
      await using device = await loopDevice(virtbus, format, 320);
      const target = virtbus.scratch.file(`mount ${format}`);
      await virsh(
        `pool-define-as ${format} fs --source-dev ${device.path} --source-format ${format} --target '${target}'; pool-build ${format}`,
      );
      await expect(virsh(`pool-start ${format}`)).rejects.toThrow(/wrong fs type/);
      await expect(
        virsh(`pool-define-as twin disk --source-dev ${device.path} --target /dev`),
      ).rejects.toThrow(/source conflict/);
      await execute("mkswap", device.path);
      await expect(virsh(`pool-build ${format} --no-overwrite`)).rejects.toThrow(
        /already formatted using 'swap'/,
      );
      await virsh(`pool-start ${format} --overwrite`);
      expect(await host.run("findmnt", "-no", "FSTYPE,OPTIONS", target)).toMatch(
        new RegExp(`^${format} .*nosuid,nodev,noexec`),
      );
      await fitsSchema(await virsh(`pool-dumpxml ${format}`), "storagepool");
      await virsh(`vol-create-as ${format} v 2M`);
      await virsh(`vol-upload v ${files}/data ${format}`);
      const reflink = virsh(`vol-clone v shared ${format} --reflink`);
      if (format === "xfs")
        await reflink.then(() => expect(readFileSync(host.file(`${target}/shared`)).equals(data)).toBe(true));
      else await expect(reflink).rejects.toThrow(/failed to clone files/);

      await virsh(`pool-autostart ${format}; pool-destroy ${format}`);
      expect(existsSync(host.file(`${target}/v`))).toBe(false);
      await expect(virsh(`pool-build ${format} --no-overwrite`)).rejects.toThrow(
        /Storage pool already built/,
      );
      await host.run("mount", device.path, target);
      await expect(virsh(`pool-build ${format} --overwrite`)).rejects.toThrow(/busy/);
      await host.run("umount", target);
      await virtbus.kill();
      rmSync(`${virtbus.root}/run/pools/autostarted`);
      await virtbus.start("up");
      await eventually(() => expect(readFileSync(host.file(`${target}/v`)).equals(data)).toBe(true));
      await virsh(`pool-destroy ${format}; pool-undefine ${format}`);
    },
  );

  test("a pool neither takes nor unmounts what another has mounted at its target", async () => {
    await using device = await loopDevice(virtbus, "unused", 8);
    const target = virtbus.scratch.file("taken");
    await host.run("mount", "--mkdir", "-t", "tmpfs", "theirs", target);
    await expect(
      virsh(`pool-create-as taken fs --source-dev ${device.path} --target ${target}`),
    ).rejects.toThrow(/already mounted, from 'theirs'/);
    expect(await host.run("findmnt", "-no", "SOURCE", target)).toBe("theirs");
  });

  test("a device that a guest has is not formatted, and a pool that is busy stays active", async () => {
    await using device = await loopDevice(virtbus, "held", 16);
    const target = virtbus.scratch.file("held");
    await virsh(`pool-define-as held fs --source-dev ${device.path} --source-format ext4 --target ${target}`);
    await virtbus.withXml("create", guestXml("holder", { devices: diskXml(device.file) }));
    await expect(virsh("pool-build held --overwrite")).rejects.toThrow(/is locked: domain 'holder'/);
    await virsh("destroy holder");
    await virsh("pool-start held --no-overwrite");
    const user = openSync(host.file(`${target}/open`), "w");
    await expect(virsh("pool-destroy held")).rejects.toThrow(/busy/);
    closeSync(user);
    await virtbus.crashAndRestart();
    expect(await virsh("vol-list held")).toContain(`${target}/open`);
    await virsh("pool-destroy held; pool-undefine held");
  });

  test.each(["dos", "gpt"])("the volumes of a %s disk pool are its partitions", async (label) => {
    await using device = await loopDevice(virtbus, label, 64);
    const name = (number) => `${basename(device.path)}p${number}`;
    const table = async () => JSON.parse(await execute("sfdisk", "--json", device.path)).partitiontable;
    await execute("mkfs.ext4", "-q", device.path);
    await virsh(`pool-define-as d disk --source-dev ${device.path} --source-format ${label} --target /dev`);
    await expect(virsh("pool-start d")).rejects.toThrow(`does not match the expected format '${label}'`);
    await expect(virsh("pool-build d")).rejects.toThrow(/already formatted using 'ext4'/);
    await virsh("pool-start d --overwrite");
    await expect(virsh("vol-create-as d x 1M")).rejects.toThrow(
      `invalid partition name 'x', expected '${name(1)}'`,
    );
    await expect(virsh(`vol-create-as d ${name(1)} 1G`)).rejects.toThrow(/no large enough free extent/);
    await virsh(`vol-create-as d ${name(1)} 8M --format linux-swap`);
    const xml = virtbus.scratch.file("v.xml", `<volume><name>${name(2)}</name></volume>`);
    await virsh(`vol-create-from d ${xml} ${files}/data`);
    expect(await table()).toMatchObject({
      label,
      partitions: [
        { start: 2048, size: 16384 },
        { start: 18432, size: 4096 },
      ],
    });
    expect(readFileSync(`/dev/${name(2)}`).equals(data)).toBe(true);
    const described = await virsh(`vol-dumpxml /dev/${name(1)}`);
    expect(described).toMatch(/type='block'.*<extent start='1048576' end='9437184'.*type='linux-swap'/s);
    await fitsSchema(described, "storagevol");
    await fitsSchema(await virsh("pool-dumpxml d"), "storagepool");

    await virsh(`vol-upload ${name(1)} ${files}/data d --sparse --offset 512`);
    await virsh(`vol-download ${name(1)} ${files}/back d --sparse --offset 512 --length ${data.length}`);
    expect(readFileSync(`${files}/back`).equals(data)).toBe(true);
    await virsh(`vol-wipe ${name(2)} d`);
    expect(readFileSync(`/dev/${name(2)}`).equals(Buffer.alloc(data.length))).toBe(true);
    await virsh(`vol-delete ${name(1)} d`);
    expect([existsSync(`/dev/${name(1)}`), (await table()).partitions.length]).toEqual([false, 1]);

    await virsh("pool-destroy d");
    await expect(virsh("pool-delete d")).rejects.toThrow(/still has partitions/);
    await expect(virsh("pool-build d")).rejects.toThrow(/already formatted/);
    await virsh(`pool-start d; vol-delete ${name(2)} d; pool-destroy d; pool-delete d; pool-undefine d`);
    expect(await execute("wipefs", device.path)).toBe("");
  });

  test("logical partitions are made in an extended one, and never change their numbers", async () => {
    await using device = await loopDevice(virtbus, "extended", 32);
    const name = (number) => `${basename(device.path)}p${number}`;
    await virsh(`pool-create-as e disk --source-dev ${device.path} --target /dev --build`);
    await virsh(`vol-create-as e ${name(1)} 31M --format extended`);
    for (const number of [5, 6, 7]) {
      await virsh(`vol-create-as e ${name(number)} 2M`);
      await virsh(`vol-upload ${name(number)} ${files}/data e`);
    }
    for (const number of [1, 5])
      await expect(virsh(`vol-delete ${name(number)} e`)).rejects.toThrow(/depends on/);
    await expect(virsh(`vol-wipe ${name(1)} e`)).rejects.toThrow(/extended partition/);
    await virsh(`vol-delete ${name(7)} e`);
    expect((await virsh("vol-list e")).match(/^ ?\S+/gm).map((one) => one.trim())).toEqual(
      [1, 5, 6].map(name),
    );
    for (const number of [5, 6]) expect(readFileSync(`/dev/${name(number)}`).equals(data)).toBe(true);
    await virsh("pool-destroy e");
  });
});
