import type { PciLocation } from "./pci-location.js";
import { formatXml } from "./xml/format.js";
import { hex } from "./xml/scalars.js";
import { tag, type XmlElement } from "./xml/tree.js";

// A device of the host, as nodedev-dumpxml prints it. It is only ever written.

export interface NumberedName {
  id: number;
  name?: string;
}

export interface ExpressLink {
  validity: "cap" | "sta";
  port?: number;
  /** In GT/s. */
  speed?: number;
  width: number;
}

export interface MediatedType {
  id: string;
  name?: string;
  deviceApi: string;
  available: number;
}

interface Capabilities {
  system: {
    product?: string;
    hardware: { vendor?: string; version?: string; serial?: string; uuid: string };
    firmware: { vendor?: string; version?: string; release_date?: string };
  };
  pci: {
    class: number;
    location: PciLocation;
    product: NumberedName;
    vendor: NumberedName;
    physicalFunction?: PciLocation;
    virtualFunctions?: { max: number; all: PciLocation[] };
    bridge?: "pci-bridge" | "cardbus-bridge";
    mediatedTypes: MediatedType[];
    iommuGroup?: { number: number; members: PciLocation[] };
    numaNode?: number;
    /** Undefined for conventional PCI. */
    express?: ExpressLink[];
  };
  usb_device: { bus: number; device: number; product: NumberedName; vendor: NumberedName };
  usb: { number: number; class: number; subclass: number; protocol: number; description?: string };
  net: {
    interface: string;
    address?: string;
    speed?: number;
    state?: string;
    features: string[];
    wireless: boolean;
  };
  scsi_host: {
    host: number;
    uniqueId?: number;
    fibreChannel?: { wwnn: string; wwpn: string; fabric_wwn?: string };
    virtualPorts?: { max_vports: number; vports: number };
  };
  scsi_target: { target: string };
  scsi: { host: number; bus: number; target: number; lun: bigint; deviceType?: string };
  scsi_generic: { char: string };
  storage: {
    about: {
      block: string;
      bus?: string;
      drive_type: string;
      model?: string;
      vendor?: string;
      serial?: string;
    };
    bytes: bigint;
    blockBytes?: number;
    removable?: { available: boolean; label?: string };
  };
  drm: { role: "primary" | "control" | "render" };
  mdev: { typeId: string; uuid: string; parentAddress: string; iommuGroup?: number };
}

export type NodeCapability<Type extends keyof Capabilities = keyof Capabilities> = {
  [One in Type]: { type: One } & Capabilities[One];
}[Type];

export interface NodeDevice {
  name: string;
  path?: string;
  node?: string;
  /** Other names of the node. */
  links?: string[];
  parent?: string;
  driver?: string;
  capability: NodeCapability;
}

type Part = XmlElement | undefined | Part[];

/** One element for each value that is there. */
function leaves(values: Record<string, string | number | bigint | undefined>): Part {
  return Object.entries(values).map(([name, value]) =>
    value === undefined ? undefined : tag(name, {}, value),
  );
}

const inHex = (value: number, digits: number): string => hex(digits, value).format(value);
const nested = (type: string, ...parts: Part[]): XmlElement => tag("capability", { type }, parts);

function identified({ product, vendor }: Record<"product" | "vendor", NumberedName>): Part {
  return Object.entries({ product, vendor }).map(([element, { id, name }]) =>
    tag(element, { id: inHex(id, 4) }, name),
  );
}

function address({ domain, bus, slot, function: fn }: PciLocation): XmlElement {
  return tag("address", {
    domain: inHex(domain, 4),
    bus: inHex(bus, 2),
    slot: inHex(slot, 2),
    function: inHex(fn, 1),
  });
}

function pciParts(pci: Capabilities["pci"]): Part {
  const { physicalFunction, virtualFunctions, bridge, mediatedTypes, iommuGroup, numaNode, express } = pci;
  const types = mediatedTypes.map(({ id, name, deviceApi, available }) =>
    tag("type", { id }, leaves({ name, deviceAPI: deviceApi, availableInstances: available })),
  );
  return [
    leaves({ class: inHex(pci.class, 6), ...pci.location }),
    identified(pci),
    physicalFunction && nested("phys_function", address(physicalFunction)),
    virtualFunctions &&
      tag(
        "capability",
        { type: "virt_functions", maxCount: virtualFunctions.max },
        virtualFunctions.all.map(address),
      ),
    bridge && nested(bridge),
    types.length > 0 ? nested("mdev_types", types) : undefined,
    iommuGroup && tag("iommuGroup", { number: iommuGroup.number }, iommuGroup.members.map(address)),
    numaNode === undefined ? undefined : tag("numa", { node: numaNode }),
    express &&
      tag(
        "pci-express",
        {},
        express.map((link) => tag("link", { ...link })),
      ),
  ];
}

function storageParts({ about, bytes, blockBytes, removable }: Capabilities["storage"]): Part {
  const blocks =
    blockBytes && bytes
      ? leaves({ logical_block_size: blockBytes, num_blocks: bytes / BigInt(blockBytes) })
      : undefined;
  if (!removable) return [leaves({ ...about, size: bytes }), blocks];
  const media = {
    media_available: Number(removable.available),
    media_size: bytes,
    media_label: removable.label,
  };
  return [leaves(about), nested("removable", leaves(media), blocks)];
}

function partsOf(one: NodeCapability): Part {
  switch (one.type) {
    case "system":
      return [
        leaves({ product: one.product }),
        tag("hardware", {}, leaves(one.hardware)),
        tag("firmware", {}, leaves(one.firmware)),
      ];
    case "pci":
      return pciParts(one);
    case "usb_device":
      return [leaves({ bus: one.bus, device: one.device }), identified(one)];
    case "net":
      return [
        leaves({ interface: one.interface, address: one.address }),
        tag("link", { speed: one.speed, state: one.state }),
        one.features.map((name) => tag("feature", { name })),
        nested(one.wireless ? "80211" : "80203"),
      ];
    case "scsi_host":
      return [
        leaves({ host: one.host, unique_id: one.uniqueId }),
        one.fibreChannel && nested("fc_host", leaves(one.fibreChannel)),
        one.virtualPorts && nested("vport_ops", leaves(one.virtualPorts)),
      ];
    case "scsi":
      return leaves({ host: one.host, bus: one.bus, target: one.target, lun: one.lun, type: one.deviceType });
    case "storage":
      return storageParts(one);
    case "drm":
      return leaves({ type: one.role });
    case "mdev":
      return [
        tag("type", { id: one.typeId }),
        leaves({ uuid: one.uuid, parent_addr: one.parentAddress }),
        one.iommuGroup === undefined ? undefined : tag("iommuGroup", { number: one.iommuGroup }),
      ];
    case "usb":
    case "scsi_target":
    case "scsi_generic": {
      const { type: _, ...plain } = one;
      return leaves(plain);
    }
  }
}

export function nodeDeviceXml({
  name,
  path,
  node,
  links = [],
  parent,
  driver,
  capability,
}: NodeDevice): string {
  return formatXml(
    tag(
      "device",
      {},
      leaves({ name, path }),
      node !== undefined && tag("devnode", { type: "dev" }, node),
      links.map((link) => tag("devnode", { type: "link" }, link)),
      leaves({ parent }),
      driver !== undefined && tag("driver", {}, leaves({ name: driver })),
      nested(capability.type, partsOf(capability)),
    ),
  );
}
