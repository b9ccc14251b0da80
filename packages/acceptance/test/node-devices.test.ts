import { readdirSync } from "node:fs";
import { execute, fitsSchema, guestXml, NetworkNamespace, Virtbus } from "@virtbus/testkit";
import { expect, test } from "vitest";

// These only look at this machine's devices. passthrough.test.ts changes those of a guest.

const ABSENT = (policy) =>
  `<hostdev type='usb'><source startupPolicy='${policy}'><vendor id='0xfffe'/><product id='0xfffe'/></source></hostdev>`;

test.skipIf(process.getuid() !== 0)(
  "clients list and filter the host's devices, and hear of those that come and go",
  async () => {
    await using network = await NetworkNamespace.create();
    // sysfs shows the links of the namespace that mounted it.
    network.prefix.push("unshare", "--mount", "sh", "-ec", 'mount -t sysfs -o ro sys /sys; exec "$@"', "sh");
    await using virtbus = new Virtbus(network);
    await virtbus.start("serve", "bus", "nodedev-driver", "qemu-driver", "gateway");

    const functions = readdirSync("/sys/bus/pci/devices").map((name) => `pci_${name.replace(/\W/g, "_")}`);
    expect((await virtbus.virsh("nodedev-list", "--cap", "pci")).split("\n").filter(Boolean)).toEqual(
      functions.sort(),
    );
    const loopback = await virtbus.virsh("nodedev-dumpxml", "net_lo_00_00_00_00_00_00");
    expect(loopback).toContain("<feature name='sg'/>");
    for (const xml of [loopback, await virtbus.virsh("nodedev-dumpxml", functions[0] ?? "computer")])
      await fitsSchema(xml, "nodedev");
    await expect(virtbus.virsh("nodedev-dumpxml", "nope")).rejects.toThrow(
      "no node device with matching name 'nope'",
    );
    await expect(virtbus.virsh("nodedev-reset", "computer")).rejects.toThrow(
      "device computer is not a PCI device",
    );
    await expect(execute("virsh", "-r", "-c", virtbus.uri, "nodedev-detach", "computer")).rejects.toThrow(
      "read only access",
    );

    const client = virtbus.python(`
libvirt.virEventRegisterDefaultImpl()
c = libvirt.open(URI)
lo = c.nodeDeviceLookupByName("net_lo_00_00_00_00_00_00")
print(lo.parent(), lo.listCaps(), lo.isActive(), c.nodeDeviceLookupByName("computer").parent())
print(c.listDevices("system"), c.numOfDevices(None) == len(c.listAllDevices(libvirt.VIR_CONNECT_LIST_NODE_DEVICES_ACTIVE)))
print([d.name() for d in c.listAllDevices(1 | 16) if "_lo_" in d.name() or not d.parent()], c.listAllDevices(1 << 30))
c.nodeDeviceEventRegisterAny(None, 0, lambda c, d, event, *_: print("any", d.name(), event), None)
c.nodeDeviceEventRegisterAny(lo, 0, lambda c, d, event, *_: print("lo", d.name(), event), None)
print("listening")
while True: libvirt.virEventRunDefaultImpl()`);
    await client.prints(/listening/);
    await network.ip("link add name new0 address 02:00:00:00:00:05 type bridge");
    await client.prints(/ 0\n/);
    await network.ip("link delete new0");
    await client.prints(/_05 1\n/);
    expect(client.stdout.trim().split("\n")).toEqual([
      "computer ['net'] 1 None",
      "['computer'] True",
      "['computer', 'net_lo_00_00_00_00_00_00'] []",
      "listening",
      "any net_new0_02_00_00_00_00_05 0",
      "any net_new0_02_00_00_00_00_05 1",
    ]);
  },
);

test("only a guest that has a host device needs nodedev-driver, and one that is absent stops a start unless it is optional", async () => {
  await using virtbus = new Virtbus();
  await virtbus.start("serve", "bus", "logd", "qemu-driver", "gateway");
  await virtbus.withXml("create", guestXml("plain"));
  await virtbus.virsh("destroy", "plain");
  expect(virtbus.log).not.toContain("nodedev");

  await virtbus.start("serve", "nodedev-driver");
  await expect(
    virtbus.withXml("create", guestXml("needy", { devices: ABSENT("requisite") })),
  ).rejects.toThrow("Did not find USB device fffe:fffe");
  await virtbus.withXml("create", guestXml("modest", { devices: ABSENT("optional") }));
  expect(await virtbus.virsh("dumpxml", "modest")).toContain(
    "<source startupPolicy='optional' missing='yes'>",
  );
});
