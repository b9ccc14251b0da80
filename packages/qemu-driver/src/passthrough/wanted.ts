import {
  type Devices,
  functionVlan,
  type HostDevice,
  type NetworkInterface,
  pciName,
  scsiName,
} from "@virtbus/conf";
import type { WantedDevice } from "@virtbus/protocol";

/** A device of the host, in one of the two ways that a definition can name one. */
export type Passed = HostDevice | NetworkInterface;

/** Why a guest is given devices. A USB device that was there at the boot may have gone or moved by a restore. */
export type Occasion = "boot" | "restore" | "hot-plug";

export function isFunction(nic: NetworkInterface): boolean {
  return nic.type === "hostdev";
}

export function passedDevices({ hostDevices = [], interfaces }: Devices): Passed[] {
  return [...interfaces.filter(isFunction), ...hostDevices];
}

/** What nodedev-driver is asked for. The command line has refused any device that this would leave empty. */
export function wantedDevice(device: Passed, occasion: Occasion): WantedDevice {
  const managed = device.managed ?? false;
  if ("mac" in device) {
    const { source, mac, vlan } = device;
    return {
      pci: source?.address && { address: pciName(source.address), managed, mac, vlan: functionVlan(vlan) },
    };
  }
  const { pci, usb, vendor, product, startupPolicy } = device.source;
  if (device.type === "pci") return { pci: pci && { address: pciName(pci), managed } };
  if (device.type === "scsi")
    return { scsi: { address: scsiName(device.source) ?? "", shareable: device.shareable ?? false } };
  const mayBeMissing =
    startupPolicy === "optional"
      ? occasion !== "hot-plug"
      : startupPolicy === "requisite" && occasion === "restore";
  return {
    usb: {
      vendor,
      product,
      bus: usb?.bus,
      device: usb?.device,
      mayBeMissing,
      mayHaveMoved: occasion === "restore",
    },
  };
}

/** The name under which a running guest has it. */
export function claimId(device: Passed): string {
  const { pci, scsi, usb } = wantedDevice(device, "boot");
  return pci ? `pci ${pci.address}` : scsi ? `scsi ${scsi.address}` : `usb ${usb?.bus}.${usb?.device}`;
}
