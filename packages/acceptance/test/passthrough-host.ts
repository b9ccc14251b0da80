import { chmodSync } from "node:fs";
import { diskXml, execute, INITRD, KERNEL } from "@virtbus/testkit";
import { nestedHost } from "./nested-host.js";

/** Writes "!" to the first serial port, and halts. */
const BOOT_SECTOR = Buffer.alloc(1 << 20);
BOOT_SECTOR.set([0xba, 0xf8, 0x03, 0xb0, 0x21, 0xee, 0xf4, 0xeb, 0xfd]);
BOOT_SECTOR.writeUInt16BE(0x55aa, 510);

/** QEMU 7.2 has SR-IOV for NVMe alone. This gives such a controller a link, and stands in for `ip` with its settings. */
const AS_NETWORK_CARD = `
card=$(dirname $(realpath /sys/bus/pci/devices/0000:00:10.0/*/sriov_numvfs))
echo 0 >$card/sriov_drivers_autoprobe
mkdir /real /card; mount -t sysfs sys /real; mount -t tmpfs card $card; mount -t tmpfs links /sys/class/net
ln -s /real\${card#/sys}/* /real\${card#/sys}/virtfn0 /real\${card#/sys}/virtfn1 $card
mkdir -p $card/net/eth9; ln -s $card $card/net/eth9/device; ln -s $card/net/eth9 /sys/class/net
for vf in 0 1; do echo 00:00:00:00:00:00 >/card/mac$vf; echo 0 >/card/vlan$vf; done`;

const IP = `#!/bin/sh
cd /card
if [ "$1" != -json ]; then echo "$8" >"$7$6"; exit; fi
for vf in 0 1; do
  read -r mac <mac$vf; read -r vlan <vlan$vf
  list="\${list:+$list,}{\\"vf\\":$vf,\\"address\\":\\"$mac\\",\\"vlan\\":$vlan}"
done
echo "[{\\"vfinfo_list\\":[$list]}]"
`;

const QEMU_FILES = `
cd "$0"
modules=$(ls /usr/lib/*/qemu/accel-tcg-x86_64.so /usr/lib/*/qemu/hw-usb-host.so)
cp --parents -L $modules $(ldd $modules | grep -o '/[^ ]* (' | tr -d '(' | sort -u) /usr/share/seabios/bios-256k.bin /usr/share/qemu/kvmvapic.bin .`;

/**
 * A host with an emulated IOMMU that runs virtbus. It has an SR-IOV card behind 00:10.0, two network cards in one IOMMU group
 * at 00:11.0 and 00:11.1, a bootable NVMe disk at 00:12.0, a USB tablet and a SCSI disk.
 */
export async function passthroughHost(virtbus) {
  const { scratch } = virtbus;
  chmodSync(scratch.file("tools/usr/bin/ip", IP), 0o755);
  scratch.file("tools/as-network-card", AS_NETWORK_CARD);
  scratch.file("tools/etc/passwd", "root:x:0:0::/:/bin/sh\nqemu:x:107:107::/:/bin/false\n");
  await execute("sh", "-ec", QEMU_FILES, scratch.file("tools"));
  chmodSync(scratch.file("boot", BOOT_SECTOR), 0o666);
  const options = [
    "-device pcie-root-port,id=bay,chassis=99,bus=pcie.0,addr=0x10 -device nvme-subsys,id=subsystem",
    "-device nvme,bus=bay,serial=card,subsys=subsystem,sriov_max_vfs=2,sriov_vq_flexible=4,sriov_vi_flexible=2",
    "-device e1000,bus=pcie.0,addr=0x11.0,multifunction=on,romfile= -device e1000,bus=pcie.0,addr=0x11.1,romfile=",
    `-drive if=none,id=boot,format=raw,file=${scratch.file("boot")} -device nvme,bus=pcie.0,addr=0x12,serial=boot,drive=boot`,
  ].flatMap((line) => line.split(" "));
  const devices = `<iommu model='intel'><driver intremap='on'/></iommu><input type='tablet'/>
    <controller type='scsi' model='virtio-scsi'/>${diskXml(scratch.file("scsi", Buffer.alloc(1 << 20)), "raw", "sda").replace("'sda'", "'sda' bus='scsi'")}`;
  const full = (path) => path.replace(/\w+$/, "hardware/$&");
  return nestedHost(virtbus, {
    tools: "qemu-system-x86_64 prlimit",
    services: "logd nodedev-driver network-driver qemu-driver",
    spareMib: 1,
    refit: (xml) =>
      xml
        .replace("'qemu'", "'qemu' xmlns:qemu='http://libvirt.org/schemas/domain/qemu/1.0'")
        .replace("'pc'", "'q35'")
        .replace(KERNEL, full(KERNEL))
        .replace(INITRD, full(INITRD))
        .replace("quiet", "quiet intel_iommu=on")
        .replace("<acpi/>", "<acpi/><ioapic driver='qemu'/>")
        .replace(
          "</devices>",
          `${devices}</devices><qemu:commandline>${options.map((word) => `<qemu:arg value='${word}'/>`).join("")}</qemu:commandline>`,
        ),
  });
}
