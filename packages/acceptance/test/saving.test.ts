import { chmodSync, readdirSync, readFileSync, rmSync, statSync, truncateSync } from "node:fs";
import { diskXml, execute, guestXml, lacksRoot, Started, Virtbus } from "@virtbus/testkit";
import { afterAll, beforeAll, expect, test } from "vitest";

let virtbus: Virtbus;
beforeAll(async () => {
  virtbus = await Virtbus.up();
});
afterAll(() => virtbus[Symbol.asyncDispose]());

async function inGuest(name, command) {
  await using shell = await virtbus.shell(name);
  return await shell.run(command);
}

test("a guest's memory survives save and restore, and a managed save across a crash of virtbus", async () => {
  const image = virtbus.scratch.file("a, b.save");
  await virtbus.boot("saved", {
    machine: "q35",
    more: "<cpu mode='host-model'/>",
    devices: "<graphics type='vnc' passwd='hunter2'/>",
  });
  await inGuest("saved", "word=remembered");
  await virtbus.virsh("save", "saved", image);
  expect(await virtbus.state("saved")).toBe("shut off (saved)");
  expect(statSync(image).mode & 0o777).toBe(0o600);
  expect(await virtbus.virsh("domjobinfo", "saved", "--completed")).toMatch(/Operation:\s+Save/);
  expect(await virtbus.virsh("save-image-dumpxml", image)).not.toContain("hunter2");
  expect(await virtbus.virsh("save-image-dumpxml", image, "--security-info")).toContain("hunter2");

  await virtbus.virsh("restore", image);
  expect(await virtbus.state("saved")).toBe("running (restored)");
  await expect(virtbus.virsh("restore", image)).rejects.toThrow(/already active/);

  await virtbus.virsh("managedsave", "saved", "--bypass-cache");
  await expect(virtbus.virsh("undefine", "saved")).rejects.toThrow(
    "Refusing to undefine while domain managed save image exists",
  );
  await virtbus.crashAndRestart();
  expect(await virtbus.virsh("list", "--all", "--name", "--with-managed-save")).toBe("saved");
  await virtbus.virsh("start", "saved");
  expect(await inGuest("saved", "echo $word")).toBe("remembered");
  expect(await virtbus.virsh("dominfo", "saved")).toMatch(/Managed save:\s+no/);
  await virtbus.virsh("destroy", "saved");
});

test("save and restore take their file as a parameter, and a save without one is managed", async () => {
  await virtbus.define("params");
  const client = virtbus.python(`
c = libvirt.open(URI)
d, image = c.lookupByName("params"), {"file": "${virtbus.scratch.file("params.save")}"}
d.create()
d.saveParams(image, libvirt.VIR_DOMAIN_SAVE_PAUSED)
c.restoreParams(image)
print(d.state()[0] == libvirt.VIR_DOMAIN_PAUSED, d.saveParams({}), d.hasManagedSaveImage())
d.undefineFlags(libvirt.VIR_DOMAIN_UNDEFINE_MANAGED_SAVE)`);
  expect(await client.output()).toContain("True 0 1");
});

test("a managed save can be restored paused, booted past, or undefined with its domain", async () => {
  await virtbus.define("managed");
  await virtbus.virsh("start", "managed");
  await virtbus.virsh("managedsave", "managed", "--paused");
  await virtbus.virsh("start", "managed");
  expect(await virtbus.state("managed")).toMatch(/^paused/);
  await virtbus.virsh("managedsave", "managed");
  await virtbus.virsh("start", "managed", "--force-boot");
  expect(await virtbus.state("managed")).toBe("running (booted)");
  await virtbus.virsh("managedsave", "managed");
  await virtbus.virsh("undefine", "managed", "--managed-save");
  expect(readdirSync(`${virtbus.root}/lib/qemu/save`)).toEqual([]);
});

test("a start that fails keeps the managed save", async () => {
  const disk = virtbus.scratch.file("kept.qcow2");
  await execute("qemu-img", "create", "-f", "qcow2", disk, "1M");
  await virtbus.define("kept", { devices: diskXml(disk, "qcow2") });
  await virtbus.virsh("start kept; managedsave kept");

  const hook = virtbus.scratch.file("root/etc/hooks/qemu", '#!/bin/sh\n[ "$2" != started ]\n');
  chmodSync(hook, 0o755);
  await expect(virtbus.virsh("start", "kept")).rejects.toThrow("Hook script execution failed");
  rmSync(hook);

  const reader = new Started(["qemu-io", "-r", disk]);
  await reader.prints(/qemu-io>/);
  await expect(virtbus.virsh("start", "kept")).rejects.toThrow('Failed to get "write" lock');
  await reader.output();

  await virtbus.virsh("start", "kept");
  expect(await virtbus.state("kept")).toBe("running (restored)");
  await virtbus.virsh("destroy", "kept");
  expect(readdirSync(`${virtbus.root}/lib/qemu/save`)).toEqual([]);
});

test("a save, dump, log or copy does not take the place of a stopped guest's base image", async () => {
  const data = Buffer.alloc(1 << 20, "its data\0");
  const base = virtbus.scratch.file("base.img", data);
  const overlay = virtbus.scratch.file("overlay.qcow2");
  await execute("qemu-img", "create", "-f", "qcow2", "-F", "raw", "-b", base, overlay);
  await virtbus.define("owner", { devices: diskXml(overlay, "qcow2") });
  const own = virtbus.scratch.file("own.img", Buffer.alloc(1 << 20));
  await virtbus.withXml("create", guestXml("careless", { devices: diskXml(own) }));
  const serial = `<serial type='file'><source path='${base}'/></serial>`;
  for (const slip of [
    () => virtbus.virsh("save", "careless", base),
    () => virtbus.virsh("dump", "careless", base),
    () => virtbus.virsh("blockcopy", "careless", "vda", base, "--reuse-external", "--format", "raw"),
    () => virtbus.withXml("create", guestXml("noisy", { devices: serial })),
  ])
    await expect(slip()).rejects.toThrow("domain 'owner' needs it");
  expect(readFileSync(base).equals(data)).toBe(true);
  await virtbus.virsh("destroy", "careless");
});

test("a start that fails keeps the UEFI variables that it was to reset", async () => {
  const variables = virtbus.scratch.file("variables.fd", "the guest's own");
  const firmware = `<loader readonly='yes' type='pflash'>/usr/share/OVMF/OVMF_CODE.fd</loader>
    <nvram template='/usr/share/OVMF/OVMF_VARS.fd'>${variables}</nvram></os>`;
  const xml = guestXml("reset", { devices: diskXml(virtbus.scratch.file("no-such-disk")) });
  await virtbus.withXml("define", xml.replace("</os>", firmware));
  await expect(virtbus.virsh("start", "reset", "--reset-nvram")).rejects.toThrow("no-such-disk");
  expect(readFileSync(variables, "utf8")).toBe("the guest's own");
});

test("a saved guest may move to another disk file, but not to other hardware", async () => {
  const [here, there] = ["here", "there"].map((name) => virtbus.scratch.file(name, Buffer.alloc(1 << 20)));
  const image = virtbus.scratch.file("moved.save");
  await virtbus.define("moved", { devices: diskXml(here) });
  await virtbus.virsh("start", "moved");
  await virtbus.virsh("save", "moved", image);
  const xml = await virtbus.virsh("save-image-dumpxml", image);
  const edited = (from, to) => virtbus.scratch.file("edited.xml", xml.replace(from, to));

  await expect(virtbus.virsh("restore", image, "--xml", edited(">1</vcpu>", ">2</vcpu>"))).rejects.toThrow(
    />2<\/vcpu> does not match source/,
  );
  await virtbus.virsh("save-image-define", image, edited(here, there), "--paused");
  await virtbus.virsh("restore", image);
  expect(await virtbus.virsh("domblklist", "moved")).toContain(there);
  expect(await virtbus.state("moved")).toMatch(/^paused/);
  await virtbus.virsh("destroy", "moved");
});

test("a damaged image is refused with the reason", async () => {
  const image = virtbus.scratch.file("damaged.save");
  await virtbus.define("damaged");
  await virtbus.virsh("start", "damaged");
  await virtbus.virsh("save", "damaged", image);
  truncateSync(image, statSync(image).size >> 1);
  await expect(virtbus.virsh("restore", image)).rejects.toThrow(/load of migration failed/);
  expect(await virtbus.state("damaged")).toBe("shut off (failed)");
  await expect(virtbus.virsh("restore", virtbus.scratch.file("text", "x".repeat(200)))).rejects.toThrow(
    /image magic is incorrect/,
  );
});

test.skipIf(lacksRoot("a small file system"))(
  "a save that fails leaves the guest running, and the old file whole",
  async () => {
    const folder = virtbus.scratch.file("small");
    await execute("mount", "--mkdir", "-t", "tmpfs", "-o", "size=128k", "none", folder);
    try {
      const image = virtbus.scratch.file("small/image", "precious");
      await virtbus.define("cramped");
      await virtbus.virsh("start", "cramped");
      await expect(virtbus.virsh("save", "cramped", image)).rejects.toThrow(/No space left on device/);
      await expect(virtbus.virsh("save", "cramped", folder)).rejects.toThrow(/not a regular file/);
      expect(await virtbus.state("cramped")).toBe("running (save canceled)");
      expect(readdirSync(folder)).toEqual(["image"]);
      expect(readFileSync(image, "utf8")).toBe("precious");
      await virtbus.virsh("destroy", "cramped");
    } finally {
      await execute("umount", "--lazy", folder);
    }
  },
);
