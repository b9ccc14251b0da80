import type { Device, VirtioOptions } from "@virtbus/conf";
import { choose, type Properties } from "../command.js";

const PCI_ENDINGS = {
  virtio: "-pci",
  "virtio-transitional": "-pci-transitional",
  "virtio-non-transitional": "-pci-non-transitional",
};

/** QEMU's name for a virtio device on its bus, such as virtio-rng-pci-transitional or virtio-rng-ccw. */
export function virtioDevice(
  base: string,
  { address }: Device,
  model: string | undefined,
  path: string,
): string {
  const endings =
    address?.type === "ccw"
      ? { virtio: "-ccw" }
      : address?.type === "virtio-mmio"
        ? { virtio: "-device" }
        : PCI_ENDINGS;
  return base + choose<string>(endings, model ?? "virtio", path);
}

/** QEMU refuses those that a device does not have. */
export function virtioProperties(
  driver: VirtioOptions & { ioEventFd?: boolean; eventIndex?: boolean } = {},
): Properties {
  return {
    ...{
      iommu_platform: driver.iommu,
      ats: driver.ats,
      packed: driver.packed,
      "page-per-vq": driver.pagePerQueue,
    },
    ...{ ioeventfd: driver.ioEventFd, event_idx: driver.eventIndex },
  };
}
