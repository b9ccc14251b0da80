import { ProcessIdentity } from "@virtbus/host";
import {
  type ClaimOwner,
  virtError,
  type WantedDevice,
  type WantedPci,
  type WantedScsi,
} from "@virtbus/protocol";
import * as v from "valibot";
import { pciFunction } from "../pci-function.js";
import type { Folder } from "../sysfs.js";
import { applySettings, FunctionSettings, settingsOf } from "./function-settings.js";
import { findUsb, reviveUsb, usbNode } from "./usb.js";
import { Binding, bindingOf, detach, groupNode, isDetached, requireAssignable, restore } from "./vfio.js";

/** A device that a guest has, with all that it takes to give it back. */
const Claim = v.object({
  id: v.string(),
  /** The file under /dev through which it is used. Those of an IOMMU group have the same. */
  node: v.string(),
  shareable: v.optional(v.boolean()),
  /** Its guest has let go of it, and it waits for the rest of its group. */
  released: v.optional(v.boolean()),
  pci: v.optional(
    v.object({
      address: v.string(),
      /** How the host had it, if it is taken from the host for this guest. */
      binding: v.optional(Binding),
      settings: v.optional(FunctionSettings),
    }),
  ),
  usb: v.optional(v.object({ bus: v.number(), device: v.number() })),
});
export type Claim = v.InferOutput<typeof Claim>;

/** All that one run of a domain has. */
export const Holding = v.object({
  owner: v.object({ name: v.string(), uuid: v.string(), token: v.string() }),
  bootId: v.string(),
  process: v.optional(ProcessIdentity),
  claims: v.array(Claim),
});
export type Holding = v.InferOutput<typeof Holding>;

export function inUse({ id }: Pick<Claim, "id">, { name }: ClaimOwner, through = ""): Error {
  const [bus = "", address] = id.split(" ");
  return virtError(
    "OPERATION_INVALID",
    `${bus.toUpperCase()} device ${address} is in use by domain '${name}'${through}`,
  );
}

export function requirePci(root: Folder, address: string): Folder {
  const device = /^[\da-f:.]{12,}$/.test(address) ? pciFunction(root, address) : undefined;
  if (device) return device;
  throw virtError("DEVICE_MISSING", `the host has no PCI device ${address}`);
}

async function pciClaim(root: Folder, { address, managed, mac }: WantedPci): Promise<Claim> {
  const device = requirePci(root, address);
  const group = requireAssignable(device);
  if (!managed && !isDetached(device)) {
    throw virtError(
      "OPERATION_INVALID",
      `Unmanaged PCI device ${address} must be manually detached from the host, by 'virsh nodedev-detach'. Or give it managed='yes'`,
    );
  }
  const binding = isDetached(device) ? undefined : bindingOf(device);
  const settings = mac === undefined ? undefined : await settingsOf(device);
  return { id: `pci ${address}`, node: groupNode(root, group.number), pci: { address, binding, settings } };
}

function scsiClaim(root: Folder, { address, shareable }: WantedScsi): Claim {
  const device = /^\d+(:\d+){3}$/.test(address) ? root.follow(`sys/bus/scsi/devices/${address}`) : undefined;
  if (!device) throw virtError("DEVICE_MISSING", `the host has no SCSI device ${address}`);
  const [generic] = device.list("scsi_generic");
  if (!generic)
    throw virtError(
      "OPERATION_FAILED",
      `SCSI device ${address} has no generic node. Load the kernel's module sg`,
    );
  return { id: `scsi ${address}`, node: root.at("dev", generic).path, shareable };
}

/** Finds a device and notes how it is, without changing it. Undefined if it is missing, and may be. */
export async function survey(root: Folder, { pci, usb, scsi }: WantedDevice): Promise<Claim | undefined> {
  if (pci) return pciClaim(root, pci);
  if (scsi) return scsiClaim(root, scsi);
  if (!usb) throw virtError("INVALID_ARG", "a host device must be on PCI, USB or SCSI");
  const found = findUsb(root, usb);
  const place = found && { bus: found.bus, device: found.device };
  return place && { id: `usb ${place.bus}.${place.device}`, node: usbNode(root, place), usb: place };
}

/** Makes a PCI function ready for its guest. VFIO resets it when QEMU opens it, and again when QEMU lets go. */
export async function take(root: Folder, { address, mac, vlan = 0 }: WantedPci): Promise<void> {
  const device = requirePci(root, address);
  await detach(root, device);
  if (mac !== undefined) await applySettings(device, { mac, vlan });
}

/** Undoes `take` from any point of it. A device that has gone needs nothing. */
export async function giveBack(root: Folder, { pci, usb }: Claim): Promise<void> {
  if (usb) await reviveUsb(root, usb);
  const device = pci && pciFunction(root, pci.address);
  if (!device) return;
  // The host's driver must not come up with the guest's address.
  if (pci.settings) await applySettings(device, pci.settings);
  if (pci.binding) await restore(root, device, pci.binding);
}
