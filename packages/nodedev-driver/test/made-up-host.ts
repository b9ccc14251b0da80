import { chmodSync, existsSync, mkdirSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { Scratch } from "@virtbus/testkit";
import { Folder } from "../src/sysfs.js";

export const PCI_ROOT = "sys/devices/pci0000:00";

/** Stands in for `ip` with a card's functions, which QEMU cannot emulate. It keeps them in files beside itself. */
const IP = `#!/bin/sh
cd "$(dirname "$0")"
if [ "$1" = -json ]; then
  for vf in 0 1; do
    list="\${list:+$list,}{\\"vf\\":$vf,\\"address\\":\\"$(cat mac$vf)\\",\\"vlan_list\\":[{\\"vlan\\":$(cat vlan$vf)}]}"
  done
  echo "[{\\"vfinfo_list\\":[$list]}]"
elif [ -e "refuse-$8" ]; then
  echo "RTNETLINK answers: Invalid argument" >&2
  exit 2
else
  echo "$8" >"$7$6"
fi
`;

/** A sysfs of hardware that is not there, which answers writes as the kernel does. */
export class MadeUpHost {
  scratch = new Scratch();
  /** Devices that a driver will not take, as "DRIVER DEVICE". */
  refusals = new Set();
  #hostDrivers = new Map();
  #path = process.env.PATH;

  constructor() {
    const host = this;
    class Answering extends Folder {
      folder(path) {
        return new Answering(path);
      }

      async write(name, value) {
        await super.write(name, value);
        host.#answer(basename(name), String(value));
      }
    }
    this.root = new Answering(this.scratch.path);
    this.files("sys/bus/pci", { drivers_probe: "", "drivers/vfio-pci/unbind": "" });
    this.files("sys/bus/usb", { drivers_probe: "" });
    chmodSync(this.scratch.file("bin/ip", IP), 0o755);
    this.files("bin", { mac0: "00:00:00:00:00:00", vlan0: 0, mac1: "02:00:00:00:00:11", vlan1: 11 });
    process.env.PATH = `${this.scratch.file("bin")}:${this.#path}`;
  }

  files(folder, files) {
    for (const [name, content] of Object.entries(files))
      this.scratch.file(join(folder, name), Buffer.isBuffer(content) ? content : `${content}\n`);
  }

  read(path) {
    return readFileSync(this.scratch.file(path), "utf8").trim();
  }

  link(from, to) {
    for (const folder of [dirname(from), to]) mkdirSync(this.scratch.file(folder), { recursive: true });
    symlinkSync(this.scratch.file(to), this.scratch.file(from));
  }

  /** `listed` is the folder below /sys that links to it. */
  device(path, listed, files = {}) {
    this.link(join("sys", listed, basename(path)), path);
    this.link(join(path, "subsystem"), join("sys", listed.replace(/\/devices$/, "")));
    this.files(path, files);
    return path;
  }

  pci(address, { driver, group, parent = PCI_ROOT, ...files } = {}) {
    const path = join(parent, address);
    const usual = { vendor: "0x8086", device: "0x1521", class: "0x020000", driver_override: "(null)" };
    this.device(path, "bus/pci/devices", { ...usual, ...files });
    if (group !== undefined) {
      this.link(`${path}/iommu_group`, `sys/kernel/iommu_groups/${group}`);
      this.link(`sys/kernel/iommu_groups/${group}/devices/${address}`, path);
    }
    this.#hostDrivers.set(address, driver);
    if (driver) this.bind(address, driver);
    return path;
  }

  /** eth1 at 0000:03:00.0, with functions at 0000:03:10.0 and 0000:03:10.1. */
  card() {
    const card = this.pci("0000:03:00.0", { driver: "igb", group: 20, sriov_totalvfs: 2, sriov_numvfs: 2 });
    const link = { ifindex: 9, address: "02:00:00:00:00:01", operstate: "up", speed: 1000 };
    this.link(`${this.device(`${card}/net/eth1`, "class/net", link)}/device`, card);
    for (const index of [0, 1]) {
      const path = this.pci(`0000:03:10.${index}`, { driver: "igbvf", group: 21 + index, device: "0x1520" });
      this.link(`${card}/virtfn${index}`, path);
      this.link(`${path}/physfn`, card);
    }
    return card;
  }

  usb(name, devnum, files = {}, parent = "sys/devices/usb1") {
    const path = join(parent, name);
    this.device(path, "bus/usb/devices", {
      idVendor: "0781",
      idProduct: "5567",
      busnum: 1,
      devnum,
      ...files,
    });
    const kind = {
      bInterfaceNumber: "00",
      bInterfaceClass: "08",
      bInterfaceSubClass: "06",
      bInterfaceProtocol: "50",
    };
    return this.device(`${path}/${name}:1.0`, "bus/usb/devices", kind);
  }

  bind(address, driver) {
    this.files(`sys/bus/pci/drivers/${driver}`, { unbind: "" });
    this.link(`sys/bus/pci/devices/${address}/driver`, `sys/bus/pci/drivers/${driver}`);
  }

  driverOf(address) {
    return this.root.at("sys/bus/pci/devices", address).driver;
  }

  #answer(file, value) {
    const device = `sys/bus/pci/devices/${value}`;
    if (file === "unbind") rmSync(this.scratch.file(`${device}/driver`));
    if (file !== "drivers_probe" || !existsSync(this.scratch.file(device))) return;
    const driver =
      this.read(`${device}/driver_override`).replace("(null)", "") || this.#hostDrivers.get(value);
    if (driver && !this.refusals.has(`${driver} ${value}`)) this.bind(value, driver);
  }

  [Symbol.dispose]() {
    process.env.PATH = this.#path;
    this.scratch[Symbol.dispose]();
  }
}
