import {
  type FilterBinding,
  interfaceXml,
  macvtapMode,
  type NetworkInterface,
  type NetworkPortDefinition,
  parsePciName,
  type Vlan,
} from "@virtbus/conf";
import { BOOT_ID, linkIndex } from "@virtbus/host";
import * as v from "valibot";

const Attachment = v.variant("kind", [
  /** `own` says that the bridge is a network's that we make. */
  v.object({ kind: v.literal("bridge"), bridge: v.string(), own: v.boolean(), isolated: v.boolean() }),
  v.object({ kind: v.literal("direct"), dev: v.string(), mode: v.string() }),
  /** A virtual function, which the guest's hypervisor claims. It has no link. */
  v.object({
    kind: v.literal("function"),
    address: v.string(),
    managed: v.boolean(),
    vlan: v.optional(v.number()),
  }),
  v.object({ kind: v.literal("none") }),
]);
export type Attachment = v.InferOutput<typeof Attachment>;

export const PortRecord = v.object({
  owner: v.object({ name: v.string(), uuid: v.string() }),
  /** The <interface> as it was given. */
  xml: v.string(),
  bootId: v.string(),
  attachment: Attachment,
  /** "reserved" was made by a client, and has no link. "parked" is a saved guest's, and only keeps its leases. */
  state: v.picklist(["plugged", "reserved", "parked"]),
  /** The index is missing until the link is made. */
  link: v.optional(v.object({ name: v.string(), index: v.optional(v.number()) })),
  /** Its link is a veth or a macvlan, and no tap. */
  container: v.optional(v.boolean()),
  /** Where its ports are forwarded to. */
  address: v.optional(v.string()),
});
export type PortRecord = v.InferOutput<typeof PortRecord>;

/** One interface's place on the host. */
export interface Port extends Omit<PortRecord, "xml" | "bootId"> {
  uuid: string;
  nic: NetworkInterface;
}

export function recordOf({ uuid: _, nic, ...rest }: Port): PortRecord {
  return { ...rest, xml: interfaceXml.format(nic), bootId: BOOT_ID };
}

export function networkOf({ nic }: Port): string | undefined {
  return nic.type === "network" ? nic.source?.network : undefined;
}

/** The PCI address of the virtual function that it stands for, if it does. */
export function functionOf({ attachment }: Port): string | undefined {
  return attachment.kind === "function" ? attachment.address : undefined;
}

function vlanOf({ attachment }: Port): Vlan | undefined {
  return attachment.kind === "function" && attachment.vlan !== undefined
    ? { tags: [{ id: attachment.vlan }] }
    : undefined;
}

/** Whether its link is still there, and not another of the same name. */
export function hasLink(port: Port): port is Port & { link: { name: string; index: number } } {
  return port.link?.index !== undefined && linkIndex(port.link.name) === port.link.index;
}

/** The link that a container takes with it. */
export function movableLink({ container, attachment, link, uuid }: Port): string | undefined {
  if (!container) return undefined;
  return attachment.kind === "direct" ? link?.name : `vbp${uuid.slice(-12)}`;
}

/** The interface as a running domain's XML shows it. */
export function liveInterface(port: Port): NetworkInterface {
  const { nic, attachment, link, uuid } = port;
  const live = { ...nic, target: { ...nic.target, dev: link?.name } };
  if (!networkOf(port) || attachment.kind === "none") return live;
  const source = { ...nic.source, portid: uuid };
  if (attachment.kind === "function") {
    const place = parsePciName(attachment.address);
    const address = place && { type: "pci" as const, ...place };
    return {
      ...nic,
      type: "hostdev",
      managed: attachment.managed,
      source: { ...source, address },
      vlan: vlanOf(port),
    };
  }
  if (attachment.kind === "direct")
    return { ...live, type: "direct", source: { ...source, dev: attachment.dev, mode: attachment.mode } };
  return {
    ...live,
    type: attachment.own ? "network" : "bridge",
    source: { ...source, bridge: attachment.bridge },
  };
}

function plugElement(attachment: Attachment): NetworkPortDefinition["plug"] {
  switch (attachment.kind) {
    case "bridge":
      return { type: attachment.own ? "network" : "bridge", bridge: attachment.bridge };
    case "direct":
      return { type: "direct", dev: attachment.dev, mode: macvtapMode.parse(attachment.mode) };
    case "function":
      return { type: "hostdev-pci", managed: attachment.managed, address: parsePciName(attachment.address) };
    case "none":
      return undefined;
  }
}

export function portDefinition(port: Port): NetworkPortDefinition {
  const { uuid, owner, nic, attachment } = port;
  return {
    uuid,
    owner,
    group: nic.source?.portgroup,
    mac: nic.mac,
    bandwidth: nic.bandwidth,
    isolated: nic.isolated,
    vlan: vlanOf(port),
    plug: plugElement(attachment),
  };
}

export function bindingOf({ owner, nic, link }: Port): FilterBinding | undefined {
  return nic.filter && link && { owner, device: link.name, mac: nic.mac, reference: nic.filter };
}
