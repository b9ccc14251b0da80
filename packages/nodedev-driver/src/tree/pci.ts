import { dirname } from "node:path";
import { type ExpressLink, type MediatedType, type PciLocation, parsePciName } from "@virtbus/conf";
import { bridgeKind, iommuGroup, virtualFunctions } from "../pci-function.js";
import { Folder } from "../sysfs.js";
import { hardwareNames } from "./hardware-names.js";
import type { Kind } from "./kind.js";

const STATUS = 0x06;
const HAS_CAPABILITIES = 0x10;
const FIRST_CAPABILITY = 0x34;
const EXPRESS = 0x10;
/** Integrated endpoints and event collectors are part of the root complex. */
const PORT_TYPES_WITHOUT_LINK = [9, 10];
const SPEEDS = [undefined, 2.5, 5, 8, 16, 32, 64];

/** Reads a configuration space, of which only root sees enough. Undefined if it is not that of PCI Express. */
export function expressLinks(config: Buffer): ExpressLink[] | undefined {
  const pointer = (at: number): number => (config[at] ?? 0) & 0xfc;
  const seen = new Set([0]);
  let at = (config[STATUS] ?? 0) & HAS_CAPABILITIES ? pointer(FIRST_CAPABILITY) : 0;
  for (; !seen.has(at) && config[at] !== EXPRESS; at = pointer(at + 1)) seen.add(at);
  if (seen.has(at) || at + 0x14 > config.length) return undefined;
  if (PORT_TYPES_WITHOUT_LINK.includes(config.readUInt8(at + 2) >> 4)) return [];
  const [able, present] = [config.readUInt32LE(at + 0x0c), config.readUInt16LE(at + 0x12)];
  const link = (word: number): Omit<ExpressLink, "validity"> => ({
    speed: SPEEDS[word & 0xf],
    width: (word >> 4) & 0x3f,
  });
  return [
    { validity: "cap", port: able >>> 24, ...link(able) },
    { validity: "sta", ...link(present) },
  ];
}

function mediatedTypes(device: Folder): MediatedType[] {
  return device.list("mdev_supported_types").map((id) => {
    const type = device.at("mdev_supported_types", id);
    return {
      id,
      name: type.text("name"),
      deviceApi: type.text("device_api") ?? "vfio-pci",
      available: type.number("available_instances") ?? 0,
    };
  });
}

const locations = (devices: Folder[]): PciLocation[] =>
  devices.flatMap(({ name }) => parsePciName(name) ?? []);

export const pci: Kind = {
  type: "pci",
  folder: "bus/pci/devices",
  name: ({ name }) => parsePciName(name) && ["pci", name],
  extras: (device) => (device.has("mdev_supported_types") ? ["mdev_types"] : []),
  describe(device, root) {
    const [group, max, node] = [
      iommuGroup(device),
      device.number("sriov_totalvfs"),
      device.number("numa_node") ?? -1,
    ];
    return {
      type: "pci",
      class: device.number("class") ?? 0,
      location: locations([device])[0] ?? { domain: 0, bus: 0, slot: 0, function: 0 },
      ...hardwareNames(root, "pci", device.number("vendor"), device.number("device")),
      physicalFunction: parsePciName(device.follow("physfn")?.name ?? ""),
      virtualFunctions: max ? { max, all: locations(virtualFunctions(device)) } : undefined,
      bridge: bridgeKind(device),
      mediatedTypes: mediatedTypes(device),
      iommuGroup: group && { number: group.number, members: locations(group.members) },
      numaNode: node < 0 ? undefined : node,
      express: expressLinks(device.bytes("config") ?? Buffer.alloc(0)),
    };
  },
};

const parentAddress = ({ path }: Folder): string => new Folder(dirname(path)).name;

/** A share of a device, such as a virtual GPU. */
export const mediated: Kind = {
  type: "mdev",
  folder: "bus/mdev/devices",
  name: (device) => ["mdev", device.name, parentAddress(device)],
  describe: (device) => ({
    type: "mdev",
    typeId: device.follow("mdev_type")?.name ?? "",
    uuid: device.name,
    parentAddress: parentAddress(device),
    iommuGroup: iommuGroup(device)?.number,
  }),
};

const DRM_ROLES = { card: "primary", controlD: "control", renderD: "render" } as const;

function drmRole({ name }: Folder): "primary" | "control" | "render" | undefined {
  return Object.entries(DRM_ROLES).find(([prefix]) => name.replace(/\d+$/, "") === prefix)?.[1];
}

/** A graphics card's nodes, among which clients choose one to render on. */
export const drm: Kind = {
  type: "drm",
  folder: "class/drm",
  name: (device) => drmRole(device) && ["drm", device.name],
  describe: (device) => ({ type: "drm", role: drmRole(device) ?? "primary" }),
};
