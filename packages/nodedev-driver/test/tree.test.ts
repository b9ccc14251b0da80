import { rmSync } from "node:fs";
import { nodeDeviceXml, parseXml } from "@virtbus/conf";
import { execute, matchesGolden } from "@virtbus/testkit";
import fc from "fast-check";
import { expect, test } from "vitest";
import { expressLinks } from "../src/tree/pci.js";
import { DeviceTree } from "../src/tree/tree.js";
import { MadeUpHost } from "./made-up-host.js";

const SHARE = "c2177883-f1bb-47f0-914d-32a22e3a8804";

/** Of a root port that can do four lanes at 8 GT/s, and has one at 2.5. */
function portConfig() {
  const config = Buffer.alloc(256);
  Object.assign(config, { 6: 0x10, 14: 1, 52: 0x40, 64: 0x01, 65: 0x50, 80: 0x10, 82: 0x42 });
  config.writeUInt32LE(0x0700_0043, 0x5c);
  config.writeUInt16LE(0x11, 0x62);
  return config;
}

function wellEquipped() {
  const host = new MadeUpHost();
  host.files("usr/share/misc", {
    "pci.ids":
      "8086  Chips & Co\n# A comment\n\t1520  Function\n\t\t8086 1521  Other\n\t1521  Card\n8087  Next",
  });
  host.files("sys/class/dmi/id", { product_name: "Server", sys_vendor: "Maker", bios_date: "01/02/2030" });
  host.card();
  const parent = host.pci("0000:00:1c.0", {
    class: "0x060400",
    device: "0xa110",
    config: portConfig(),
    numa_node: 1,
  });

  const gpu = host.pci("0000:01:00.0", { parent, class: "0x030000", vendor: "0x10de", driver: "nvidia" });
  host.files(`${gpu}/mdev_supported_types/half`, {
    name: "Half",
    device_api: "vfio-pci",
    available_instances: 1,
  });
  host.link(
    `${host.device(`${gpu}/${SHARE}`, "bus/mdev/devices")}/mdev_type`,
    `${gpu}/mdev_supported_types/half`,
  );
  host.device(`${gpu}/drm/renderD128`, "class/drm", { dev: "226:128", uevent: "DEVNAME=dri/renderD128" });
  host.device(`${gpu}/drm/card0-DP-1`, "class/drm");

  const adapter = host.device(
    `${host.pci("10000:02:00.0", { class: "0x0c0400" })}/host2`,
    "bus/scsi/devices",
  );
  const names = { node_name: "0x20000000c9848140", port_name: "0x10000000c9848140", fabric_name: "0x0" };
  host.files(`${adapter}/fc_host/host2`, {
    ...names,
    vport_create: "",
    max_npiv_vports: 255,
    npiv_vports_inuse: 1,
  });
  const target = host.device(`${adapter}/target2:0:0`, "bus/scsi/devices");
  const unit = host.device(`${target}/2:0:0:1`, "bus/scsi/devices", {
    type: 5,
    model: "Burner  ",
    vendor: "Maker",
  });
  host.device(`${unit}/scsi_generic/sg1`, "class/scsi_generic", { uevent: "DEVNAME=sg1" });
  const drive = { dev: "11:0", size: 4000, "queue/logical_block_size": 2048, uevent: "DEVNAME=sr0" };
  host.link(`${host.device(`${unit}/block/sr0`, "class/block", drive)}/device`, unit);
  host.device("sys/devices/virtual/block/loop0", "class/block");
  host.files("run/udev/data", {
    "b11:0": "S:cdrom\nE:ID_BUS=scsi\nE:ID_SERIAL=Burner-42\nE:ID_CDROM_MEDIA=1\nE:ID_FS_LABEL=Installer",
    "c226:128": "S:dri/by-path/pci-0000:01:00.0-render",
  });
  host.usb("1-2", 4, { manufacturer: "<Stick>", product: "Fast & small" });
  return host;
}

test("every kind of device is described in XML that fits libvirt's schema", async () => {
  using host = wellEquipped();
  const tree = new DeviceTree(host.root, () => {});
  const documents = tree
    .all()
    .map((entry) => nodeDeviceXml(tree.describe(entry)).replaceAll(host.root.path, ""));
  matchesGolden(new URL("golden/devices.xml", import.meta.url), documents.join(""));
  const files = documents.map((xml, index) => host.scratch.file(`${index}.xml`, xml));
  await execute("xmllint", "--noout", "--relaxng", "/usr/share/libvirt/schemas/nodedev.rng", ...files);
  expect(tree.get("scsi_host2").capabilities).toEqual(["scsi_host", "fc_host", "vports"]);
});

test("a device that comes, changes or goes is announced once, whether the kernel says so or a list finds it", () => {
  using host = new MadeUpHost();
  const heard = [];
  const tree = new DeviceTree(host.root, ({ dev, lifecycle }) =>
    heard.push(`${dev.name} ${lifecycle?.event ?? "update"}`),
  );
  host.usb("1-2", 4);
  for (const action of ["add", "add", "bind"]) tree.notice(action, "usb", "/devices/usb1/1-2");
  expect(tree.parentOf(tree.get("usb_1_2_1_0"))).toBe("usb_1_2");
  rmSync(host.scratch.file("sys/devices/usb1/1-2"), { recursive: true });
  tree.notice("remove", "usb", "/devices/usb1/1-2");
  expect(() => tree.get("usb_1_2_1_0")).toThrow("Node device not found");
  expect(heard).toEqual(["usb_1_2 0", "usb_1_2 update", "usb_1_2_1_0 0", "usb_1_2 1", "usb_1_2_1_0 1"]);
});

test("whatever a device calls itself, its XML is well-formed", () => {
  using host = new MadeUpHost();
  host.usb("1-2", 4);
  const tree = new DeviceTree(host.root, () => {});
  fc.assert(
    fc.property(fc.uint8Array(), (name) => {
      host.files("sys/devices/usb1/1-2", { product: Buffer.from(name) });
      expect(parseXml(nodeDeviceXml(tree.describe(tree.get("usb_1_2"))), "device").name).toBe("device");
    }),
  );
});

test("a configuration space that is cut short, or whose capabilities loop, has two links or none", () => {
  fc.assert(
    fc.property(
      fc.array(fc.constantFrom(0x10, 0x40, 0x50, 0x92, 0xfc), { maxLength: 256, size: "max" }),
      (bytes) => {
        expect([undefined, 0, 2]).toContain(expressLinks(Buffer.from(bytes))?.length);
      },
    ),
  );
});
