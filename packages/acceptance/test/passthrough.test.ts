import { eventually, guestXml, Virtbus } from "@virtbus/testkit";
import { expect, test } from "vitest";
import { passthroughHost } from "./passthrough-host.js";

const pci = (slot, fn, more = "", managed = "yes") =>
  `<hostdev type='pci' managed='${managed}'><source><address slot='${slot}' function='${fn}'/></source>${more}</hostdev>`;
const bare = (name, devices) => guestXml(name, { devices: `<memballoon model='none'/>${devices}` });

const FILES = {
  full: bare(
    "full",
    pci(0x12, 0, "<boot order='1'/>") + pci(0x11, 0) + pci(0x11, 1, "<address type='unassigned'/>"),
  ),
  half: bare("half", pci(0x11, 0)),
  unmanaged: bare("unmanaged", pci(0x12, 0, "", "no")),
  pool: "<network><name>pool</name><forward mode='hostdev' managed='yes'><pf dev='eth9'><vf num='2'/></pf></forward><vlan><tag id='42'/></vlan></network>",
  function:
    "<interface type='network'><source network='pool'/><mac address='52:54:00:00:00:01'/></interface>",
  tablet: "<hostdev type='usb'><source><vendor id='0x0627'/><product id='0x0001'/></source></hostdev>",
  unit: "<hostdev type='scsi'><source><adapter name='scsi_host0'/><address bus='0' target='0' unit='0'/></source></hostdev>",
};

/** Prints the drivers of the two network cards, the NVMe disk and the tablet; who owns the nodes; and the SR-IOV card's state. */
const SURVEY = `
for device in /sys/bus/pci/devices/0000:00:1[12].? /sys/bus/usb/devices/1-1:1.0; do
  driver=$(readlink $device/driver); printf '%s ' "\${driver##*/}"
done
echo
echo $(stat -c %U /dev/sg0 /dev/bus/usb/001/002 /dev/vfio/*)
echo $(cat /sys/class/net/eth9/device/sriov_numvfs /card/mac0 /card/vlan0)`;

// Every start of a program is slow down there, so one story covers it all, with several commands to each virsh.
test("devices go to one guest through an IOMMU, at its start and while it runs, and back when it is killed", {
  timeout: 600_000,
}, async () => {
  await using virtbus = await Virtbus.up();
  for (const [name, xml] of Object.entries(FILES)) virtbus.scratch.file(`tools/${name}.xml`, xml);
  virtbus.scratch.file("tools/survey", SURVEY);
  await using shell = await passthroughHost(virtbus);
  const virsh = (...commands) =>
    shell.run(`virsh -q -c qemu:///system '${commands.join("; ")}' 2>&1 | grep -v 'Failed to'`);
  const errors = async (...commands) => (await virsh(...commands)).split("\n").filter(Boolean);
  const survey = async () => (await shell.run("sh /survey")).split(/ *\n/);

  expect(
    await errors(
      "create /half.xml",
      "create /unmanaged.xml",
      "nodedev-detach pci_0000_00_12_0",
      "nodedev-reset pci_0000_00_12_0",
      "create /unmanaged.xml --paused",
      "destroy unmanaged",
      "nodedev-reattach pci_0000_00_12_0",
      "create /full.xml",
    ),
  ).toEqual([
    expect.stringMatching(
      /0000:00:11.0 shares IOMMU group \d+ with 0000:00:11.1, which the host's driver e1000 has/,
    ),
    expect.stringContaining("Unmanaged PCI device 0000:00:12.0 must be manually detached"),
  ]);
  // Its firmware has read the boot sector by DMA.
  await eventually(
    async () => (await shell.run("sleep 1; cat /var/log/virtbus/qemu/serial/full.log")) === "!",
  );

  // This host is also the one that has QEMU on cgroups v2.
  expect(
    await errors(
      "schedinfo full --set vcpu_quota=95000 --set cpu_shares=200",
      "vcpupin full 0 0",
      "memtune full --soft-limit 900M",
    ),
  ).not.toContainEqual(expect.stringContaining("error"));
  expect(
    await shell.run(
      "(cd /sys/fs/cgroup/virtbus-*; cat cpu.weight memory.high vcpu0/cpu.max vcpu0/cpuset.cpus; wc -l <vcpu0/cgroup.threads)",
    ),
  ).toBe(`200\n${900 << 20}\n95000 100000\n0\n1`);

  await shell.run("sh /as-network-card");
  const attach = ["tablet", "unit", "function"].map((name) => `attach-device full /${name}.xml`);
  expect(
    await errors(
      "net-create /pool.xml",
      ...attach,
      "net-destroy pool",
      "create /unmanaged.xml",
      "nodedev-reattach pci_0000_00_11_1",
    ),
  ).toEqual([
    expect.stringContaining("a virtual function of network 'pool' is in use by domain 'full'"),
    expect.stringContaining("PCI device 0000:00:12.0 is in use by domain 'full'"),
    expect.stringContaining("PCI device 0000:00:11.1 is in use by domain 'full'"),
  ]);
  expect(await survey()).toEqual([
    "vfio-pci vfio-pci vfio-pci",
    "qemu qemu qemu qemu qemu root",
    "2 52:54:00:00:00:01 42",
  ]);
  expect(await shell.run("grep locked /proc/$(pidof qemu-system-x86_64)/limits")).toContain(
    ` ${(1024 + 32) * 2 ** 20} `,
  );
  expect(
    await virsh(
      "qemu-monitor-command full --hmp info usb",
      "qemu-monitor-command full --hmp info pci",
      "detach-device full /unit.xml",
    ),
  ).toMatch(/Product QEMU USB Tablet.*8086:100e.*id "net0"/s);

  // Firmware does not answer a request to unplug, so the guest is made to write to ACPI's eject register.
  const slot = (await virsh("dumpxml full --xpath //interface/address")).match(/slot="(\w+)"/)[1];
  await virsh(`qemu-monitor-command full --hmp o /w 0xae08 ${1 << Number(slot)}`);
  await eventually(
    async () => (await survey()).slice(1).join() === "root qemu qemu qemu root,2 00:00:00:00:00:00 0",
  );

  await shell.run("kill -9 $(pidof qemu-system-x86_64)");
  await eventually(
    async () => (await survey()).slice(0, 2).join() === "e1000 e1000 nvme usbhid,root root root",
  );
  expect(await virsh("net-destroy pool", "nodedev-list --cap pci")).not.toMatch(/error|pci_0000_\w\w_00_1/);
  expect(await shell.run("cat /sys/class/net/eth9/device/sriov_numvfs /log")).toMatch(
    /^0\nvirtbus is ready[^\n]*$/,
  );
});
