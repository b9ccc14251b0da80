import type { Folder } from "./sysfs.js";

// What sysfs says of a PCI function, whose folder has its address as its name.

const HEADER_TYPE = 0x0e;

export function pciFunction(root: Folder, address: string): Folder | undefined {
  return root.at("sys/bus/pci/devices").follow(address);
}

/** Undefined for an endpoint. */
export function bridgeKind(device: Folder): "pci-bridge" | "cardbus-bridge" | undefined {
  const layout = (device.bytes("config")?.[HEADER_TYPE] ?? 0) & 0x7f;
  return layout === 1 ? "pci-bridge" : layout === 2 ? "cardbus-bridge" : undefined;
}

/** The functions that the IOMMU cannot keep apart from this one, with itself. Undefined without an IOMMU. */
export function iommuGroup(device: Folder): { number: number; members: Folder[] } | undefined {
  const group = device.follow("iommu_group");
  return (
    group && {
      number: Number(group.name),
      members: group.list("devices").flatMap((name) => group.follow(`devices/${name}`) ?? []),
    }
  );
}

/** In the order of their numbers. */
export function virtualFunctions(card: Folder): Folder[] {
  return Array.from({ length: card.number("sriov_numvfs") ?? 0 }).flatMap(
    (_, index) => card.follow(`virtfn${index}`) ?? [],
  );
}

/** Its own link. A card in switchdev mode also has one that stands for each of its functions. */
export function linkOf(device: Folder): string | undefined {
  return device
    .list("net")
    .find((link) => !/[vs]f\d+$/.test(device.text(`net/${link}/phys_port_name`) ?? ""));
}
