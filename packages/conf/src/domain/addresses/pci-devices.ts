import { type Chipset, isExpress, isPc } from "../chipsets.js";
import type { Device, PciAddress } from "../devices/address.js";
import type { Controller } from "../devices/controller.js";
import type { Devices } from "../devices/devices.js";
import { busKind, type Plug, pciAddress } from "./pci-buses.js";

/** A device that sits on PCI. */
export interface PciDevice {
  device: Device;
  plug: Plug;
  /** The bus that it provides, which must come after the one that it sits on. */
  provides?: number;
  /** Its place on real hardware, which it gets if the slot is free. */
  usual?: PciAddress;
  /** Part of the chipset: it can be nowhere but in its usual place. */
  builtIn?: boolean;
  /** Devices with the same group share a slot, each at its own function. */
  group?: { name: string; function: number };
}

/** The ICH9's four USB controllers are functions of one slot. */
const ICH9_USB_FUNCTIONS: Record<string, number> = {
  "ich9-uhci1": 0,
  "ich9-uhci2": 1,
  "ich9-uhci3": 2,
  "ich9-ehci1": 7,
};

/** The functions that a chipset has whether or not a definition mentions them. */
export function chipsetFunctions(chipset: Chipset): PciAddress[] {
  if (!isPc(chipset)) return [];
  return chipset === "q35"
    ? [0, 2, 3].map((fn) => pciAddress(0, 0x1f, fn))
    : [0, 1, 2, 3].map((fn) => pciAddress(0, 1, fn));
}

/** Where a controller is, if the chipset itself provides it. */
export function builtInAddress({ type, index, model }: Controller, chipset: Chipset): PciAddress | undefined {
  if (index !== 0 || !isPc(chipset)) return undefined;
  if (chipset === "q35") return type === "sata" ? pciAddress(0, 0x1f, 2) : undefined;
  if (type === "ide") return pciAddress(0, 1, 1);
  return type === "usb" && model === "piix3-uhci" ? pciAddress(0, 1, 2) : undefined;
}

function controllerOnPci(
  controller: Controller,
  all: Controller[],
  chipset: Chipset,
  express: Plug,
): PciDevice | [] {
  const { type, index = 0, model = "" } = controller;
  const device = controller;
  const builtIn = builtInAddress(controller, chipset);
  if (builtIn) return { device, plug: "integrated", usual: builtIn, builtIn: true };
  if (type === "fdc" || type === "ccid" || type === "isa" || model === "none") return [];
  if (type === "pci") {
    const { plug } = busKind(model);
    const usual = model === "dmi-to-pci-bridge" ? pciAddress(0, 0x1e) : undefined;
    return plug ? { device, plug, provides: index, usual } : [];
  }
  const fn = ICH9_USB_FUNCTIONS[model];
  if (fn !== undefined) {
    const isSet = all.some((other) => other.model === "ich9-uhci1" && other.index === index);
    const usual = chipset === "q35" && isSet ? pciAddress(0, index === 0 ? 0x1d : 0x1a, fn) : undefined;
    return { device, plug: "pci", usual, group: { name: `usb${index}`, function: fn } };
  }
  const isModern = type === "virtio-serial" || /xhci$|^virtio(-scsi|-non-transitional)$/.test(model);
  return { device, plug: isModern ? express : "pci" };
}

/** In the order in which libvirt hands out addresses, so that the same document gets the same ones. */
export function pciDevices(devices: Devices, chipset: Chipset): PciDevice[] {
  const express: Plug = isExpress(chipset) ? "pcie" : "pci";
  const byModel = (device: Device & { model?: string }): PciDevice => ({
    device,
    plug: /^(virtio|virtio-non-transitional|e1000e)$/.test(device.model ?? "") ? express : "pci",
  });
  const controllers = (pci: boolean): PciDevice[] =>
    devices.controllers
      .filter(({ type }) => (type === "pci") === pci)
      .flatMap((controller) => controllerOnPci(controller, devices.controllers, chipset, express));
  const videos = devices.videos
    .filter(({ model }) => model.type !== "none" && model.type !== "ramfb")
    .map(
      (device): PciDevice => ({
        device,
        plug: device.model.type === "virtio" ? express : "pci",
        usual: device.model.primary && isPc(chipset) ? pciAddress(0, chipset === "q35" ? 1 : 2) : undefined,
      }),
    );
  const sounds = (devices.sounds ?? [])
    .filter(({ model }) => !["sb16", "pcspk", "usb"].includes(model))
    .map(
      (device): PciDevice => ({
        device,
        plug: "pci",
        usual: chipset === "q35" && device.model === "ich9" ? pciAddress(0, 0x1b) : undefined,
      }),
    );
  const all: PciDevice[] = [
    ...controllers(true),
    ...(devices.filesystems ?? []).map((device) => ({ device, plug: express })),
    ...devices.interfaces.filter(({ type, model }) => type !== "hostdev" && model !== "usb-net").map(byModel),
    ...sounds,
    ...controllers(false),
    ...devices.disks
      .filter(({ target }) => target.bus === "virtio")
      .map((device) => (device.model ? byModel(device) : { device, plug: express })),
    ...devices.interfaces
      .filter(({ type }) => type === "hostdev")
      .map((device) => ({ device, plug: express })),
    ...(devices.hostDevices ?? [])
      .filter(({ type }) => type === "pci")
      .map((device) => ({ device, plug: express })),
    ...(devices.balloon?.model.startsWith("virtio") ? [byModel(devices.balloon)] : []),
    ...devices.rngs.map(byModel),
    ...(devices.watchdogs ?? []).filter(({ model }) => model === "i6300esb").map(byModel),
    ...videos,
    ...(devices.sharedMemories ?? []).map(byModel),
    ...devices.inputs.filter(({ bus }) => bus === "virtio").map((device) => ({ device, plug: express })),
    ...devices.serials.filter(({ target }) => target.type === "pci-serial").map(byModel),
    ...(devices.vsocks ?? []).map(byModel),
    ...(devices.memories ?? [])
      .filter(({ model }) => model.startsWith("virtio"))
      .map((device) => ({ device, plug: express })),
    ...(devices.iommu?.model === "virtio" ? [{ device: devices.iommu, plug: "integrated" as const }] : []),
  ];
  return all.filter(({ device }) => (device.address?.type ?? "pci") === "pci");
}
