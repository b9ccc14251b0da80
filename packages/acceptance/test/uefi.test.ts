import { existsSync, readdirSync, readFileSync } from "node:fs";
import { guestXml, INITRD, KERNEL, lacksRoot, processesWith, Virtbus } from "@virtbus/testkit";
import { expect, test } from "vitest";

const hardware = (path) => path.replace("guest/", "guest/hardware/");

test.skipIf(lacksRoot("virtiofsd"))(
  "a UEFI guest boots with a TPM, its own SMBIOS and shared folders, and undefine asks before it drops their state",
  async () => {
    await using virtbus = await Virtbus.up();
    const [folder] = virtbus.scratch.file("shared, too/note", "from the host").match(/.*(?=\/)/);
    const more = `<memoryBacking><access mode='shared'/></memoryBacking>
    <sysinfo type='smbios'><system><entry name='serial'>a, b</entry></system></sysinfo>`;
    const devices = `<tpm model='tpm-crb'><backend type='emulator'/></tpm>
    <filesystem><driver type='virtiofs'/><source dir='${folder}'/><target dir='fast'/></filesystem>
    <filesystem><source dir='${folder}'/><target dir='plain'/><readonly/></filesystem>`;
    const firmware =
      "<os firmware='efi'><firmware><feature name='secure-boot' enabled='no'/></firmware><smbios mode='sysinfo'/>";
    const xml = guestXml("u", { machine: "q35", linux: true, more, devices })
      .replace("<os>", firmware)
      .replace(">192<", ">320<")
      .replace(KERNEL, hardware(KERNEL))
      .replace(INITRD, hardware(INITRD));
    await virtbus.withXml("define", xml);
    await virtbus.virsh("start", "u");
    await virtbus.booted("u", 1);
    {
      await using shell = await virtbus.shell("u");
      expect(
        await shell.run(
          "cat /sys/firmware/efi/fw_platform_size /sys/class/tpm/tpm0/tpm_version_major /sys/class/dmi/id/product_serial",
        ),
      ).toBe("64\n2\na, b");
      // The firmware has measured itself into the first register.
      expect(await shell.run("cat /sys/class/tpm/tpm0/pcr-sha256/0")).toMatch(/^(?!0+$)[\dA-F]{64}$/);
      await shell.run("while read m; do insmod /lib/modules/$m.ko; done </etc/folder-modules; mkdir /a /b");
      expect(
        await shell.run(
          "mount -t virtiofs fast /a; mount -t 9p -o trans=virtio plain /b; echo back >/a/reply; cat /b/note; touch /b/x",
        ),
      ).toMatch(/^from the host.*Read-only/);
    }
    expect(readFileSync(`${folder}/reply`, "utf8")).toBe("back\n");

    const [, nvram] = (await virtbus.virsh("dumpxml", "u")).match(/<nvram[^>]*>(.*)<\/nvram>/);
    await virtbus.crashAndRestart();
    await virtbus.virsh("destroy", "u");
    expect(processesWith(`source=${folder.replace(",", "\\,")}`)).toEqual([]);
    const tpmState = () =>
      readdirSync(`${virtbus.root}/lib/qemu`, { recursive: true }).filter((name) =>
        name.endsWith(".permall"),
      );
    await expect(virtbus.virsh("undefine", "u")).rejects.toThrow("cannot undefine domain with nvram");
    expect([existsSync(nvram), tpmState().length]).toEqual([true, 1]);
    await virtbus.virsh("undefine", "u", "--nvram");
    expect([existsSync(nvram), tpmState().length]).toEqual([false, 0]);
  },
);
