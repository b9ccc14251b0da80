import { readdirSync, readFileSync, statSync } from "node:fs";
import type { GuestShell } from "@virtbus/testkit";
import {
  diskXml,
  eventually,
  fitsSchema,
  guestXml,
  lacksRoot,
  NetworkNamespace,
  Virtbus,
} from "@virtbus/testkit";
import { afterAll, beforeAll, describe, expect, test } from "vitest";

const PORTS = "<controller type='pci' model='pcie-root-port'/>".repeat(5);
const ROOM = `<maxMemory slots='2' unit='GiB'>2</maxMemory><vcpu current='1'>3</vcpu>
  <cpu><numa><cell cpus='0-2' memory='192' unit='MiB'/></numa></cpu>`;
const DIMM = "<memory model='dimm'><target><size unit='MiB'>128</size><node>0</node></target></memory>";

describe.skipIf(lacksRoot("a network for hot-plugged interfaces"))("a running guest", () => {
  let network: NetworkNamespace;
  let virtbus: Virtbus;
  let shell: GuestShell;
  const virsh = (...args) => virtbus.virsh(...args);
  const change = (command, xml, ...flags) =>
    virsh(command, "g", virtbus.scratch.file("device.xml", xml), ...flags);
  const sees = (command, wanted) => eventually(async () => expect(await shell.run(command)).toBe(wanted));
  const image = (name) => virtbus.scratch.file(name, Buffer.alloc(1 << 20, `${name}\n`));
  const links = () => network.snapshot();
  const locks = async () => {
    const command = virtbus.command("locks");
    await eventually(() => !command.running);
    return command.stdout;
  };

  beforeAll(async () => {
    network = await NetworkNamespace.create();
    virtbus = new Virtbus(network);
    await virtbus.start("up");
    await virsh("net-start", "default");
    await virtbus.boot("g", { machine: "q35", more: ROOM, devices: PORTS });
    shell = await virtbus.shell("g");
  });
  afterAll(async () => {
    await shell?.[Symbol.asyncDispose]();
    await virtbus[Symbol.asyncDispose]();
    await network[Symbol.asyncDispose]();
  });

  test("sees disks come and go, and each is locked and lent only while it has it", async () => {
    const events = virtbus.python(`
libvirt.virEventRegisterDefaultImpl()
c = libvirt.open(URI)
for name in ("ADDED", "REMOVED"):
    c.domainEventRegisterAny(None, getattr(libvirt, "VIR_DOMAIN_EVENT_ID_DEVICE_" + name), lambda c, d, alias, name: print(name, alias), name)
print("listening")
while True: libvirt.virEventRunDefaultImpl()`);
    await events.prints(/listening/);
    const [first, second] = [image("first, one"), image("second")];
    await virsh("attach-disk", "g", first, "vdb", "--live", "--config");
    await change("attach-device", "<controller type='scsi' model='virtio-scsi'/>");
    await virsh("attach-disk", "g", second, "sdb", "--targetbus", "scsi");
    await sees("head -qn 1 /dev/vda /dev/sda", "first, one\nsecond");
    expect(await locks()).toMatch(/first, one.*second/s);
    await fitsSchema(await virsh("dumpxml", "g"), "domain");
    await expect(virsh("attach-disk", "g", image("third"), "vdb")).rejects.toThrow(
      "target vdb already exists",
    );
    await expect(virsh("detach-device-alias", "g", "scsi0")).rejects.toThrow("device is busy");

    await virsh("detach-disk", "g", "vdb");
    await virsh("detach-device-alias", "g", "scsi0-0-1");
    await virsh("detach-device-alias", "g", "scsi0");
    await sees("ls /sys/block | grep -c '[sv]d'", "0");
    await events.prints(/REMOVED scsi0\n/);
    expect(events.stdout.trim().split("\n").slice(1)).toEqual([
      ...["ADDED virtio-disk1", "ADDED scsi0", "ADDED scsi0-0-1"],
      ...["REMOVED virtio-disk1", "REMOVED scsi0-0-1", "REMOVED scsi0"],
    ]);
    expect(await locks()).not.toMatch(/first|second/);
    expect(statSync(first).mode & 0o777).toBe(statSync(image("never lent")).mode & 0o777);
    expect(await virsh("domblklist", "g")).toBe("");
    expect(await virsh("domblklist", "g", "--inactive")).toContain(first);
    await virsh("detach-disk", "g", "vdb", "--config");
  });

  test("uses a hot-plugged interface with two queues, whose link goes with it", async () => {
    await change(
      "attach-device",
      "<interface type='network'><source network='default'/><model type='virtio'/><driver queues='2'/></interface>",
    );
    await sees("ls /sys/class/net", "eth0  lo");
    await shell.run("ip link set eth0 up; ip addr add 192.168.122.9/24 dev eth0");
    await sees("ping -c 1 -W 1 192.168.122.1 >/dev/null; echo $?", "0");
    expect(await network.run("ip", "-details", "link", "show", "vnet0")).toContain("multi_queue");
    await virsh("detach-interface", "g", "network");
    await sees("ls /sys/class/net", "lo");
    expect(await links()).not.toContain("vnet0");
  });

  test("sees memory come and go", async () => {
    const total = "awk '/MemTotal/ { print $2 }' /proc/meminfo";
    const before = Number(
      await shell.run(`echo online_movable >/sys/devices/system/memory/auto_online_blocks; ${total}`),
    );
    await change("attach-device", DIMM);
    await sees(total, String(before + 128 * 1024));
    expect(await virsh("dominfo", "g")).toContain(`Max memory:     ${320 * 1024} KiB`);
    await change("detach-device", DIMM);
    await sees(total, String(before));
    await eventually(async () => !(await virsh("dumpxml", "g")).includes("dimm"));

    await virsh("setmem", "g", "176M");
    await sees(total, String(before - 16 * 1024));
    await eventually(async () => (await virsh("dommemstat", "g")).includes(`actual ${176 * 1024}`));
  });

  test("writes to a hot-plugged channel, which brings its controller, and reads a hot-plugged source of entropy", async () => {
    const file = virtbus.scratch.file("channel.out");
    const channel = `<channel type='file'><source path='${file}'/><target type='virtio' name='notes'/></channel>`;
    const rng = "<rng model='virtio'><backend model='random'>/dev/urandom</backend></rng>";
    await change("attach-device", channel);
    await change("attach-device", rng);
    await sees(
      "ls /dev/vport* >/dev/null && echo hello >$(ls /dev/vport*) && head -c 8 /dev/hwrng | wc -c",
      "8",
    );
    await eventually(() => expect(readFileSync(file, "utf8")).toContain("hello\n"));
    await change("detach-device", channel);
    await change("detach-device", rng);
    await sees("ls /dev | grep -c vport; cat /sys/class/misc/hw_random/rng_current", "0\nnone");
  });

  test("is left as it was by an attach that fails", async () => {
    const pid = await virtbus.qemuPid("g");
    const survey = async () => [
      await virsh("dumpxml", "g"),
      await virsh("qemu-monitor-command", "g", "--hmp", "info block -n"),
      await locks(),
      await links(),
      readdirSync(`/proc/${pid}/fd`).length,
    ];
    const before = await survey();
    const failures = [
      [diskXml(image("raw"), "qcow2", "vdc"), "not in qcow2 format"],
      [diskXml(image("odd"), "raw", "vdc", "<blockio logical_block_size='3'/>"), "logical_block_size"],
      [diskXml("/no/such", "raw", "vdc"), "/no/such"],
      [
        diskXml(image("sata"), "raw", "sdc").replace("'sdc'", "'sdc' bus='sata'"),
        "disk bus 'sata' cannot be hotplugged",
      ],
      [
        "<interface type='network'><source network='default'/><model type='virtio'/><driver rx_queue_size='3'/></interface>",
        "rx_queue_size",
      ],
      [DIMM.replace("128", "4096"), "exceed"],
    ];
    for (const [xml, why] of failures)
      await expect(change("attach-device", xml, "--live", "--config")).rejects.toThrow(why);
    await eventually(async () => expect(await survey()).toEqual(before));
    expect(await virsh("dumpxml", "g", "--inactive")).not.toMatch(/<disk|<interface|dimm/);
  });

  test("keeps a disk and its lock until it lets go, even if that is while virtbus is away", async () => {
    await virsh("attach-disk", "g", image("kept"), "vdb");
    await sees("head -n 1 /dev/vda", "kept");
    await shell[Symbol.asyncDispose]();
    await virsh("suspend", "g");
    await virsh("detach-disk", "g", "vdb");
    expect(await virsh("domblklist", "g")).toContain("kept");
    expect(await locks()).toContain("kept");
    const pid = await virtbus.qemuPid("g");
    await virtbus.kill();
    const monitor = `${virtbus.root}/run/qemu/${readdirSync(`${virtbus.root}/run/qemu`).find((name) => name.length === 36)}/monitor.sock`;
    const qmp = virtbus.python(`
import socket
s = socket.socket(socket.AF_UNIX); s.connect("${monitor}")
s.sendall(b'{"execute":"qmp_capabilities"}{"execute":"cont"}')
next(line for line in s.makefile() if '"device": "virtio-disk1"' in line)
print("gone")`);
    await qmp.prints(/gone/);
    await virtbus.start("up");
    await eventually(async () => (await virsh("domblklist", "g")) === "");
    expect(await locks()).not.toContain("kept");
    expect(await virtbus.qemuPid("g")).toBe(pid);
    shell = await virtbus.shell("g");
  });

  test("sees vCPUs come and go, after which an emulated one is spared the changes that would crash it", async () => {
    const online =
      "for f in /sys/devices/system/cpu/cpu[1-9]/online; do echo 1 >$f; done; grep -c ^processor /proc/cpuinfo";
    await virsh("setvcpus", "g", "3");
    await sees(online, "3");
    await virsh("setvcpus", "g", "2");
    await sees("grep -c ^processor /proc/cpuinfo", "2");
    expect(await virsh("vcpucount", "g", "--active", "--live")).toBe("2");
    await expect(virsh("setvcpus", "g", "4")).rejects.toThrow("greater than max allowable");

    await expect(virsh("attach-disk", "g", image("late"), "vdb")).rejects.toThrow(
      "once a vCPU has been unplugged",
    );
  });
});

test("media change, ports run out with advice, and what was plugged survives a save", async () => {
  await using virtbus = await Virtbus.up();
  const file = (name) => virtbus.scratch.file(name, Buffer.alloc(1 << 20));
  const devices = "<disk device='cdrom'><target dev='sda' bus='sata'/></disk>";
  await virtbus.withXml("create", guestXml("g", { machine: "q35", devices }));
  const blocks = () => virtbus.virsh("qemu-monitor-command", "g", "--hmp", "info block");

  await virtbus.virsh("change-media", "g", "sda", file("one.iso"), "--insert");
  expect(await blocks()).toContain("one.iso");
  await virtbus.virsh("change-media", "g", "sda", file("two.iso"), "--update");
  expect(await blocks()).toMatch(/^(?!.*one.iso).*two.iso/s);
  await expect(virtbus.virsh("change-media", "g", "sda", "/no/such.iso", "--update")).rejects.toThrow(
    "/no/such.iso",
  );
  expect(await virtbus.virsh("domblklist", "g")).toContain("two.iso");

  await virtbus.virsh("attach-disk", "g", file("a"), "vda");
  await expect(virtbus.virsh("attach-disk", "g", file("b"), "vdb")).rejects.toThrow(
    "No more available PCI slots. Add <controller type='pci' model='pcie-root-port'/>",
  );
  await virtbus.virsh("attach-disk", "g", file("c"), "sdb", "--targetbus", "usb");
  const saved = virtbus.scratch.file("saved");
  await virtbus.virsh("save", "g", saved);
  await virtbus.virsh("restore", saved);
  expect(await virtbus.virsh("domblklist", "g")).toMatch(/sda.*two.iso.*vda.*sdb/s);
  await virtbus.virsh("change-media", "g", "sda", "--eject");
  expect(await blocks()).not.toContain(".iso");
});
