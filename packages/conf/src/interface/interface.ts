import { virtError } from "@virtbus/protocol";
import { DocumentFormat } from "../xml/document.js";
import { macAddress, oneOf, onOff, uint } from "../xml/scalars.js";
import {
  attribute,
  element,
  leaf,
  many,
  optional,
  refine,
  type Value,
  variants,
  whenAbsent,
} from "../xml/schema.js";
import { isElement, type XmlElement } from "../xml/tree.js";
import { protocol } from "./protocol.js";
import { ipv4Address, kernelLinkName, seconds, vlanTag } from "./scalars.js";

export const BOND_MODES = [
  "balance-rr",
  "active-backup",
  "balance-xor",
  "broadcast",
  "802.3ad",
  "balance-tlb",
  "balance-alb",
] as const;
export const ARP_VALIDATIONS = ["none", "active", "backup", "all"] as const;
export const LINK_STATES = [
  "unknown",
  "notpresent",
  "down",
  "lowerlayerdown",
  "testing",
  "dormant",
  "up",
] as const;

const name = whenAbsent(attribute(kernelLinkName), () => {
  throw virtError("XML_ERROR", "interface has no name");
});

/** A report, not a setting. */
const link = optional(
  element("link", { speed: optional(attribute(uint)), state: optional(attribute(oneOf(...LINK_STATES))) }),
);

const ethernet = { link, mac: optional(leaf("mac", macAddress, "address")) };

const vlan = {
  link,
  vlan: element("vlan", { tag: attribute(vlanTag), parent: leaf("interface", kernelLinkName, "name") }),
};

const bondSettings = element("bond", {
  mode: optional(attribute(oneOf(...BOND_MODES))),
  miimon: optional(
    element("miimon", {
      freq: attribute(uint),
      downdelay: optional(attribute(uint)),
      updelay: optional(attribute(uint)),
      carrier: optional(attribute(oneOf("ioctl", "netif"))),
    }),
  ),
  arpmon: optional(
    element("arpmon", {
      interval: attribute(uint),
      target: attribute(ipv4Address),
      validate: optional(attribute(oneOf(...ARP_VALIDATIONS))),
    }),
  ),
  members: many(variants("interface", { ethernet: { name, ...ethernet } })),
});

export type BondSettings = Value<typeof bondSettings>;

const bond = {
  link,
  bond: refine(bondSettings, (given, path) => {
    if (given.miimon && given.arpmon)
      throw virtError("XML_ERROR", `a bond has miimon or arpmon, not both, at ${path}`);
    return given;
  }),
};

const member = variants("interface", {
  ethernet: { name, ...ethernet },
  vlan: { name, ...vlan },
  bond: { name, ...bond },
});

/** A link inside a bridge or bond. It has no addresses. */
export type InterfaceMember = Value<typeof member>;

const bridge = {
  link,
  bridge: element("bridge", {
    stp: optional(attribute(onOff)),
    delay: optional(attribute(seconds)),
    members: many(member),
  }),
};

const addressed = {
  name,
  start: optional(leaf("start", oneOf("onboot", "none", "hotplug"), "mode")),
  mtu: optional(leaf("mtu", uint, "size")),
  protocols: many(protocol),
};

const declared = variants("interface", {
  ethernet: { ...addressed, ...ethernet },
  bridge: { ...addressed, ...bridge },
  bond: { ...addressed, ...bond },
  vlan: { ...addressed, ...vlan },
});

export type HostInterface = Value<typeof declared>;

export type InterfacePart = HostInterface | InterfaceMember;

export function membersOf(part: InterfacePart): InterfaceMember[] {
  return part.type === "bridge" ? part.bridge.members : part.type === "bond" ? part.bond.members : [];
}

/** Every link that it describes: itself, its members, and theirs. */
export function partsOf(part: InterfacePart): InterfacePart[] {
  return [part, ...membersOf(part).flatMap(partsOf)];
}

/** virsh's iface-unbridge turns a bridge's document into its member's, and leaves the old <bridge> in it. */
function withoutFormerBridge(given: HostInterface): HostInterface {
  const { unmodelled, name } = given;
  if (!unmodelled) return given;
  const isFormer = (child: XmlElement): boolean =>
    child.name === "bridge" &&
    child.children.some((node) => isElement(node) && node.attributes.get("name") === name);
  return {
    ...given,
    unmodelled: { ...unmodelled, children: unmodelled.children.filter((child) => !isFormer(child)) },
  };
}

const hostInterface = refine(declared, (given) => {
  const refuse = (cause: string): never => {
    throw virtError("XML_ERROR", `${cause} in interface '${given.name}'`);
  };
  if (new Set(given.protocols.map(({ family }) => family)).size < given.protocols.length)
    refuse("a protocol family is given twice");
  const seen = new Set<string>();
  for (const part of partsOf(given)) {
    if (seen.has(part.name)) refuse(`the link '${part.name}' is named twice`);
    seen.add(part.name);
    if (part.type === "vlan" && [part.name, given.name].includes(part.vlan.parent))
      refuse(`the VLAN '${part.name}' cannot be on '${part.vlan.parent}'`);
  }
  return withoutFormerBridge(given);
});

export const hostInterfaceXml: DocumentFormat<HostInterface> = new DocumentFormat(
  hostInterface,
  "interface_definition",
);
