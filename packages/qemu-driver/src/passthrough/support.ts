// biome-ignore lint/style/noRestrictedImports: only /sys and /dev
import { existsSync, readdirSync } from "node:fs";

const GROUPS = "/sys/kernel/iommu_groups";

export function hasIommu(): boolean {
  return existsSync(GROUPS) && readdirSync(GROUPS).length > 0;
}

/** The <hostdev> of a domain's capabilities. PCI takes an IOMMU. VFIO's modules are loaded when they are needed. */
export function hostDeviceSupport(): Record<string, string[]> {
  return {
    mode: ["subsystem"],
    startupPolicy: ["default", "mandatory", "requisite", "optional"],
    subsysType: ["usb", "pci", "scsi"],
    capsType: [],
    pciBackend: hasIommu() ? ["default", "vfio"] : [],
  };
}
