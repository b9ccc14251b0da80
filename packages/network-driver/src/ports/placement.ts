import {
  type Bandwidth,
  carrierOf,
  familyOf,
  forwardedPorts,
  functionVlan,
  type NetworkDefinition,
  type NetworkInterface,
  pciName,
} from "@virtbus/conf";
import { virtError } from "@virtbus/protocol";
import { bridgeOf } from "../networks/bridge.js";
import type { Floor } from "../shaping.js";
import { type Attachment, functionOf, networkOf, type Port } from "./port.js";

function unsupported(why: string): never {
  throw virtError("CONFIG_UNSUPPORTED", why);
}

function portGroupOf(
  nic: NetworkInterface,
  network: NetworkDefinition | undefined,
): NetworkDefinition["portGroups"][number] | undefined {
  const wanted = nic.source?.portgroup;
  return network?.portGroups.find(({ name, isDefault }) => (wanted ? name === wanted : isDefault));
}

/** An interface's own limits, or else those of its port group. */
export function bandwidthOf(
  nic: NetworkInterface,
  network: NetworkDefinition | undefined,
): Bandwidth | undefined {
  return nic.bandwidth ?? portGroupOf(nic, network)?.bandwidth;
}

export function floorsOf(ports: Pick<Port, "nic">[]): Floor[] {
  return ports.flatMap(({ nic: { mac, bandwidth } }) =>
    bandwidth?.inbound?.floor ? { mac, floor: bandwidth.inbound.floor } : [],
  );
}

function checkFloor(nic: NetworkInterface, network: NetworkDefinition, neighbours: Port[]): void {
  if (!nic.bandwidth?.inbound?.floor) return;
  const { average, peak = average } = network.bandwidth?.inbound ?? {};
  if (carrierOf(network) !== "own bridge") {
    throw virtError(
      "OPERATION_UNSUPPORTED",
      "'floor' is only supported for interface type 'network' with forward type 'nat', 'route', 'open' or none",
    );
  }
  if (!average || !peak) {
    throw virtError(
      "OPERATION_UNSUPPORTED",
      `Invalid use of 'floor' on interface with MAC address ${nic.mac} - network '${network.name}' has no inbound QoS set`,
    );
  }
  const promised = floorsOf([...neighbours, { nic }]).reduce((sum, { floor }) => sum + floor, 0);
  if (promised > peak) {
    const why = `new combined inbound floor=${promised} would overcommit ${peak} on network '${network.name}'`;
    throw virtError(
      "OPERATION_INVALID",
      `Cannot plug '${nic.mac}' interface into '${bridgeOf(network)}' because ${why}`,
    );
  }
}

/** The pool's least used link. In the mode "passthrough", a guest has its link to itself. */
function fromPool(
  { name, forward }: NetworkDefinition,
  others: Port[],
  present: Attachment | undefined,
): Attachment {
  const mode = forward?.mode ?? "bridge";
  const users = (dev: string): number =>
    others.filter(({ attachment }) => attachment.kind === "direct" && attachment.dev === dev).length;
  const pool = (forward?.interfaces ?? []).map(({ dev }) => dev).sort((a, b) => users(a) - users(b));
  if (present?.kind === "direct" && present.mode === mode && pool.includes(present.dev)) return present;
  const [dev] = pool;
  if (!dev)
    throw virtError(
      "INTERNAL_ERROR",
      `network '${name}' uses a direct mode, but has no forward dev and no interface pool`,
    );
  if (mode === "passthrough" && users(dev) > 0) {
    throw virtError(
      "INTERNAL_ERROR",
      `network '${name}' requires exclusive access to interfaces, but none are available`,
    );
  }
  return { kind: "direct", dev, mode };
}

/** The pool's first virtual function that is not `taken`. */
function freeFunction(
  nic: NetworkInterface,
  network: NetworkDefinition,
  taken: (string | undefined)[],
): Attachment {
  const { name, forward } = network;
  if (bandwidthOf(nic, network)) unsupported("interface bandwidth is not supported for hostdev interfaces");
  if (nic.mtu || nic.link === "down")
    unsupported("the MTU and link state of a hostdev interface cannot be set");
  const vlan = functionVlan(nic.vlan ?? portGroupOf(nic, network)?.vlan ?? network.vlan);
  const address = forward?.functions?.map(pciName).find((one) => !taken.includes(one));
  if (address) return { kind: "function", address, managed: forward?.managed ?? false, vlan };
  throw virtError(
    "INTERNAL_ERROR",
    `network '${name}' requires exclusive access to interfaces, but none are available`,
  );
}

function attachmentOf(
  nic: NetworkInterface,
  network: NetworkDefinition | undefined,
  others: Port[],
  present: Attachment | undefined,
  claimed: string[],
): Attachment {
  const { type, source, isolated = network?.isolatePorts ?? false } = nic;
  if (network) {
    if (carrierOf(network) === "hostdev")
      return freeFunction(nic, network, [...claimed, ...others.map(functionOf)]);
    if (carrierOf(network) === "macvtap") return fromPool(network, others, present);
    return { kind: "bridge", bridge: bridgeOf(network), own: carrierOf(network) === "own bridge", isolated };
  }
  if (type === "bridge" && source?.bridge)
    return { kind: "bridge", bridge: source.bridge, own: false, isolated };
  if (type === "direct" && source?.dev)
    return { kind: "direct", dev: source.dev, mode: source.mode ?? "vepa" };
  return type === "ethernet"
    ? { kind: "none" }
    : unsupported(`an interface of type '${type}' has no link on the host`);
}

function checkForwards(nic: NetworkInterface, network: NetworkDefinition | undefined, others: Port[]): void {
  if (nic.portForwards.length === 0) return;
  if (!network?.ips.some(({ address }) => familyOf(address) === "ipv4")) {
    unsupported("<portForward> needs an interface on a virtual network that has an IPv4 address");
  }
  const claims = others.flatMap(({ nic: { portForwards }, owner }) =>
    portForwards.map((forward) => ({ forward, by: `'${owner.name}'` })),
  );
  for (const forward of nic.portForwards) {
    const { proto, address = "0.0.0.0", dev } = forward;
    if (familyOf(address) !== "ipv4")
      unsupported(`ports cannot be forwarded from the IPv6 address ${address}`);
    const wanted = forwardedPorts(forward);
    for (const { forward: other, by } of claims) {
      const apart =
        (![address, other.address ?? "0.0.0.0"].includes("0.0.0.0") && address !== other.address) ||
        (dev && other.dev && dev !== other.dev);
      const taken =
        other.proto === proto && !apart
          ? [...forwardedPorts(other).keys()].find((port) => wanted.has(port))
          : undefined;
      if (taken) throw virtError("RESOURCE_BUSY", `${proto} port ${taken} is already forwarded to ${by}`);
    }
    claims.push({ forward, by: "this interface" });
  }
}

/**
 * Decides where an interface goes, or refuses it. It is pure. `present` is where it is now, if it is moving,
 * and `claimed` are the PCI functions that guests have.
 */
export function place(
  nic: NetworkInterface,
  network: NetworkDefinition | undefined,
  others: Port[],
  present?: Attachment,
  claimed: string[] = [],
): Attachment {
  const { portgroup } = nic.source ?? {};
  if (network && portgroup && !network.portGroups.some(({ name }) => name === portgroup)) {
    throw virtError("INVALID_ARG", `network '${network.name}' has no portgroup '${portgroup}'`);
  }
  const attachment = attachmentOf(nic, network, others, present, claimed);
  if (nic.vlan && attachment.kind !== "function")
    unsupported("an interface can only have a <vlan> if it is a virtual function");
  // The filters work on a bridge's ports. Anywhere else they would see nothing, and seem to protect.
  if (attachment.kind !== "bridge" && (nic.filter || nic.isolated)) {
    unsupported(
      `${nic.filter ? "filterref" : "port isolation"} is not supported for network interfaces of type ${attachment.kind === "none" ? nic.type : attachment.kind === "direct" ? "direct" : "hostdev"}`,
    );
  }
  if (nic.script && nic.type !== "ethernet")
    unsupported(`scripts are not supported on interfaces of type ${nic.type}`);
  if (nic.target?.managed === false && (nic.type !== "ethernet" || !nic.target.dev)) {
    unsupported("an unmanaged target dev needs a name, and an interface of type ethernet");
  }
  if (network)
    checkFloor(
      nic,
      network,
      others.filter((other) => networkOf(other) === network.name),
    );
  checkForwards(nic, network, others);
  return attachment;
}
