import type { Video } from "./devices/video.js";

/** A family of machine types: two PCs, Arm's generic board, and the s390's channel subsystem. */
export type Chipset = "i440fx" | "q35" | "virt" | "s390";

/** The models that a definition gets where it names none. */
interface Usual {
  root: "pci-root" | "pcie-root";
  card: string;
  video: Video["model"]["type"];
  scsi: string;
  usb: string;
  /** The bus of mice and keyboards. */
  input: "ps2" | "usb" | "virtio";
  serial: string;
}

const PC = {
  card: "rtl8139",
  video: "cirrus",
  scsi: "lsilogic",
  input: "ps2",
  serial: "isa-serial",
  usb: "piix3-uhci",
} as const;
const VIRTIO = { card: "virtio", video: "virtio", usb: "qemu-xhci" } as const;

export const CHIPSETS: Record<Chipset, Usual & { machines: RegExp }> = {
  i440fx: { machines: /^(pc|pc-i440fx-.*)$/, ...PC, root: "pci-root" },
  q35: { machines: /^(q35|pc-q35-.*)$/, ...PC, root: "pcie-root" },
  virt: {
    machines: /^virt(-.*)?$/,
    ...VIRTIO,
    root: "pcie-root",
    scsi: "lsilogic",
    input: "usb",
    serial: "system-serial",
  },
  s390: {
    machines: /^s390-ccw-virtio(-.*)?$/,
    ...VIRTIO,
    root: "pci-root",
    scsi: "virtio-scsi",
    input: "virtio",
    serial: "sclp-serial",
  },
};

export function chipsetOf(machine: string | undefined): Chipset | undefined {
  return (["i440fx", "q35", "virt", "s390"] as const).find((chipset) =>
    CHIPSETS[chipset].machines.test(machine ?? ""),
  );
}

export function isPc(chipset: Chipset | undefined): boolean {
  return chipset === "i440fx" || chipset === "q35";
}

export function isExpress(chipset: Chipset | undefined): boolean {
  return chipset !== undefined && CHIPSETS[chipset].root === "pcie-root";
}
