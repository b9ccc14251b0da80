import { cidr, contains, familyOf, type NetworkDefinition, subnetOf } from "@virtbus/conf";
import { linkIndex, readSysctl, run, writeSysctl } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { apply, type Words } from "../iproute.js";

const Routes = v.array(
  v.object({
    dst: v.string(),
    type: v.optional(v.string()),
    dev: v.optional(v.string()),
    gateway: v.optional(v.string()),
    table: v.optional(v.string()),
    protocol: v.optional(v.string()),
  }),
);
type Routes = v.InferOutput<typeof Routes>;

const Links = v.array(v.object({ address: v.optional(v.string()) }));

const hasIpv6 = ({ ips }: NetworkDefinition): boolean =>
  ips.some(({ address }) => familyOf(address) === "ipv6");

export function bridgeOf({ name, bridge }: NetworkDefinition): string {
  if (!bridge?.name) throw virtError("INTERNAL_ERROR", `network '${name}' does not have a bridge name.`);
  return bridge.name;
}

/** A wider route through a gateway is no clash: ours is more specific, as the user means it to be. */
function requireNoClash(network: NetworkDefinition, routes: Routes): void {
  for (const ours of network.ips.map(subnetOf)) {
    for (const { dst, dev, gateway, table, type } of routes) {
      if (dst === "default" || table !== undefined) continue;
      const [address = "", length] = dst.split("/");
      const theirs = { address, prefix: Number(length ?? (address.includes(":") ? 128 : 32)) };
      const clashes =
        theirs.prefix >= ours.prefix
          ? contains(ours, address)
          : !gateway && !type && theirs.prefix >= 8 && contains(theirs, ours.address);
      if (!clashes) continue;
      const why = `${cidr(ours)} of network '${network.name}' clashes with the route to ${dst}`;
      throw virtError("INTERNAL_ERROR", `Network is already in use by interface ${dev ?? type}: ${why}`);
    }
  }
}

/** A host that forwards IPv6 ignores router advertisements, and would lose the routes that it has from them. */
function requireRoutesSurvive(routes: Routes): void {
  if (readSysctl("ipv6/conf/all/forwarding") === "1") return;
  const fragile = routes.find(
    ({ protocol, dev }) => protocol === "ra" && readSysctl(`ipv6/conf/${dev}/accept_ra`) === "1",
  );
  if (!fragile) return;
  const way = `Set net.ipv6.conf.${fragile.dev}.accept_ra to 2`;
  throw virtError(
    "INTERNAL_ERROR",
    `Check the host setup: forwarding IPv6 would drop the routes that ${fragile.dev} learnt. ${way}`,
  );
}

/** Everything after the bridge's own creation. */
export function addressCommands(network: NetworkDefinition): Words[] {
  const bridge = bridgeOf(network);
  return [
    ["link", "set", "dev", bridge, ...(network.mtu ? ["mtu", network.mtu] : []), "up"],
    ...network.ips.map((ip): Words => {
      const own = familyOf(ip.address) === "ipv4" ? ["broadcast", "+"] : ["nodad"];
      return ["address", "add", `${ip.address}/${subnetOf(ip).prefix}`, ...own, "dev", bridge];
    }),
    ...network.routes.map(
      (route): Words => [
        ...["route", "add", cidr(subnetOf(route)), "via", route.gateway],
        ...["dev", bridge, "proto", "static", "metric", route.metric ?? 1],
      ],
    ),
  ];
}

/** One at a time, or two could both find their subnet free. */
export async function createBridge(network: NetworkDefinition): Promise<void> {
  const bridge = bridgeOf(network);
  const { stp = true, delay = 0 } = network.bridge ?? {};
  if (linkIndex(bridge))
    throw virtError(
      "OPERATION_FAILED",
      `the bridge of network '${network.name}' cannot be made: ${bridge} already exists`,
    );
  const routes = v.parse(Routes, JSON.parse(await run("ip", ["-json", "route", "show", "table", "all"])));
  requireNoClash(network, routes);
  if (network.forward && hasIpv6(network)) requireRoutesSurvive(routes);

  const timers = ["forward_delay", delay * 100, "stp_state", Number(stp)];
  await apply("ip", [
    ["link", "add", "name", bridge, "address", network.mac ?? "", "type", "bridge", ...timers],
  ]);
  // Before it is up: no guest may advertise itself as the host's router.
  for (const setting of ["accept_ra", "autoconf", "accept_dad"])
    writeSysctl(`ipv6/conf/${bridge}/${setting}`, 0);
  writeSysctl(`ipv6/conf/${bridge}/disable_ipv6`, Number(!hasIpv6(network)));
  await apply("ip", addressCommands(network));
}

/** Turned on only once the network's rules stand, and left on, since others may rely on it by then. */
export function enableForwarding(network: NetworkDefinition): void {
  if (!network.forward) return;
  if (network.ips.some(({ address }) => familyOf(address) === "ipv4")) writeSysctl("ipv4/ip_forward", 1);
  if (hasIpv6(network)) writeSysctl("ipv6/conf/all/forwarding", 1);
}

/** Whether the link with the bridge's name is the network's. It is made with the network's MAC address in one step. */
export async function hasOwnBridge(network: NetworkDefinition): Promise<boolean> {
  const bridge = bridgeOf(network);
  if (!linkIndex(bridge)) return false;
  const [link] = v.parse(Links, JSON.parse(await run("ip", ["-json", "link", "show", "dev", bridge])));
  return link?.address === network.mac;
}
