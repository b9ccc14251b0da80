import {
  functionVlan,
  type HostDevice,
  type NetworkInterface,
  type PciLocation,
  pciName,
  scsiName,
} from "@virtbus/conf";
import { refuseAny, unsupported } from "@virtbus/lifecycle";
import type { Command, Properties } from "../command.js";
import { bootIndex, placed, scsiBay } from "./placement.js";

/** With no filter at all, QEMU would take the first device that it can open. */
const NO_USB_DEVICE = { vendorid: 0xffff, productid: 0xffff };

function addPci(
  command: Command,
  device: Pick<HostDevice, "alias" | "address" | "driver" | "rom" | "bootOrder">,
  host: PciLocation,
  path: string,
): void {
  const { driver = "vfio", rom, address } = device;
  if (driver !== "vfio" && driver !== "default") unsupported(`${path}/driver/@name`, driver);
  // It is only taken from the host, for the sake of its IOMMU group.
  if (address?.type === "unassigned") return;
  const name = pciName(host);
  command.device("vfio-pci", {
    ...placed(command, device, path),
    ...(host.domain > 0xffff ? { sysfsdev: `/sys/bus/pci/devices/${name}` } : { host: name }),
    bootindex: device.bootOrder,
    romfile:
      rom?.enabled === false
        ? ""
        : rom?.file && command.plan.wiring.file({ path: rom.file, access: "read", what: "ROM" }),
    rombar: rom?.enabled === false ? 0 : rom?.bar === undefined ? undefined : Number(rom.bar),
  });
}

/** Before a start has looked for it, a device goes by its vendor and product. */
function usbSource({ missing, usb, vendor, product }: HostDevice["source"]): Properties {
  if (missing) return NO_USB_DEVICE;
  if (!usb) return { vendorid: vendor, productid: product };
  return {
    hostdevice: `/dev/bus/usb/${[usb.bus, usb.device].map((number) => String(number).padStart(3, "0")).join("/")}`,
  };
}

function addUsb(command: Command, device: HostDevice, path: string): void {
  const { guestReset } = device.source;
  command.device("usb-host", {
    ...placed(command, device, path),
    ...usbSource(device.source),
    bootindex: device.bootOrder,
    "guest-reset": guestReset && guestReset !== "off",
    "guest-resets-all": guestReset && guestReset === "on",
  });
}

function addScsi(command: Command, device: HostDevice, path: string): void {
  const { source, address, alias, readonly, shareable } = device;
  if (device.sgio === "unfiltered") unsupported(`${path}/@sgio`, device.sgio);
  if (device.rawio) unsupported(`${path}/@rawio`, "yes");
  const name = scsiName(source) ?? unsupported(`${path}/source/adapter/@name`, source.adapter);
  if (address?.type !== "drive") unsupported(`${path}/address/@type`, address?.type);
  // A node's name is too short for a user's alias.
  const drive = `scsi-${address.controller}-${address.bus}-${address.target}-${address.unit}`;
  const filename = device.node ?? `GENERIC-NODE-OF-${name}`;
  command.json("-blockdev", {
    driver: "host_device",
    filename,
    "node-name": drive,
    "read-only": readonly ?? false,
  });
  command.device("scsi-generic", {
    id: alias,
    ...scsiBay(command, address),
    drive,
    bootindex: device.bootOrder,
    "share-rw": shareable,
  });
}

export function addHostDevice(command: Command, device: HostDevice, path: string): void {
  const { mode, type, source, readonly, shareable } = device;
  if (mode !== "subsystem" || !["pci", "usb", "scsi"].includes(type)) unsupported(path, `${mode} ${type}`);
  if (type !== "pci") refuseAny(path, { rom: device.rom });
  if (type === "scsi") addScsi(command, device, path);
  else {
    refuseAny(path, { readonly, shareable, "source/@writeFiltering": source.writeFiltering });
    if (source.pci) addPci(command, device, source.pci, path);
    else addUsb(command, device, path);
  }
}

/** An interface that is a virtual function. Its frames never pass through the host's kernel. */
export function addFunction(command: Command, nic: NetworkInterface, path: string): void {
  const { source, filter, bandwidth, script, isolated, mtu, link } = nic;
  const ofLinks = {
    filterref: filter,
    bandwidth,
    script,
    port: isolated,
    mtu,
    portForward: nic.portForwards,
    ip: nic.ips,
  };
  refuseAny(path, {
    ...ofLinks,
    route: nic.routes,
    guest: nic.guest,
    link: link === "down" ? link : undefined,
  });
  functionVlan(nic.vlan);
  const host = source?.address ?? unsupported(`${path} without source/address, of type`, nic.type);
  // One from a network's pool may have been written for a tap.
  const driver = source?.portid ? undefined : nic.driver;
  addPci(command, { ...nic, driver, bootOrder: bootIndex(command, nic) }, host, path);
}
