import {
  cidr,
  contains,
  forwardedPorts,
  type NetworkDefinition,
  type PortForward,
  subnetOf,
} from "@virtbus/conf";
import { readIfPresent, Turns, writeSysctl } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import { chain, type Firewall, type Table } from "../firewall/firewall.js";
import { bridgeOf } from "../networks/bridge.js";

const TABLE: Table = { family: "inet", name: "forwards" };
const LOOPBACK = "127.0.0.0/8";
const ANYWHERE = "0.0.0.0";
const TCP_LISTEN = "0A";

/** A guest whose address is known, with the ports that go to it. */
export interface Destination {
  address: string;
  network: NetworkDefinition;
  forwards: PortForward[];
}

function translation(forward: PortForward, guest: string): string | [] {
  const { proto, address = ANYWHERE, dev } = forward;
  const ports = [...forwardedPorts(forward)].map(([host, own]) => `${host} : ${guest} . ${own}`);
  const where = [
    dev ? `iifname "${dev}"` : [],
    address === ANYWHERE ? "meta nfproto ipv4 fib daddr type local" : `ip daddr ${address}`,
  ].flat();
  return ports.length > 0 ? `${where.join(" ")} dnat ip to ${proto} dport map { ${ports.join(", ")} }` : [];
}

export function forwardingRuleset(destinations: Destination[]): string {
  const bridges = [...new Set(destinations.map(({ network }) => `"${bridgeOf(network)}"`))].join(", ");
  const hidden = destinations.map(({ address, network }) => {
    const own = network.ips.map(subnetOf).filter((subnet) => contains(subnet, address));
    // A sibling would be answered past us, and the host's loopback cannot be answered at all.
    return `ct status dnat ip daddr ${address} ip saddr { ${[...own.map(cidr), LOOPBACK].join(", ")} } masquerade`;
  });
  return [
    chain(
      "ports",
      destinations.flatMap(({ address, forwards }) =>
        forwards.flatMap((forward) => translation(forward, address)),
      ),
    ),
    chain("prerouting", ["type nat hook prerouting priority dstnat", `ip daddr != ${LOOPBACK} jump ports`]),
    chain("output", ["type nat hook output priority -100", "jump ports"]),
    chain("postrouting", ["type nat hook postrouting priority srcnat", ...hidden]),
    // Reaching a guest from 127.0.0.1 needs route_localnet, which alone would let guests reach the host's loopback.
    chain("loopback", [
      "type filter hook prerouting priority raw",
      ...["saddr", "daddr"].map((side) => `iifname { ${bridges} } ip ${side} ${LOOPBACK} drop`),
    ]),
  ].join("");
}

/** The host's own sockets: each a port, and the IPv4 address that it is bound to. */
function listeners(proto: string): { port: number; address: string }[] {
  return [proto, `${proto}6`].flatMap((table) => {
    const rows = [
      ...readIfPresent(`/proc/self/net/${table}`).matchAll(/^\s*\d+: (\w+):(\w+) \w+:(\w+) (\w+)/gm),
    ];
    return rows.flatMap(([, host = "", port = "", peer, state]) => {
      // An IPv6 socket on every address takes IPv4 too.
      if (
        (proto === "tcp" ? state !== TCP_LISTEN : peer !== "0000") ||
        (host.length > 8 && /[^0]/.test(host))
      )
        return [];
      return {
        port: Number.parseInt(port, 16),
        address: Buffer.from(host.slice(0, 8), "hex").reverse().join("."),
      };
    });
  });
}

/** A forward would take a program's clients away from it without a word. */
export function requireUnusedOnHost(forwards: PortForward[]): void {
  for (const forward of forwards) {
    const { proto, address = ANYWHERE } = forward;
    const wanted = forwardedPorts(forward);
    const taken = listeners(proto).find(
      (one) => wanted.has(one.port) && (address === ANYWHERE || [address, ANYWHERE].includes(one.address)),
    );
    if (taken)
      throw virtError(
        "RESOURCE_BUSY",
        `${proto} port ${taken.port} is in use by a program on the host, at ${taken.address}`,
      );
  }
}

/** The table of forwarded ports. It exists while there is one. */
export class Forwarding {
  readonly #turns = new Turns();
  #bridges: string[] = [];

  constructor(
    private readonly firewall: Firewall,
    private readonly destinations: () => Destination[],
  ) {}

  /** Brings the rules in line with the destinations. `stale` are bridges that may have had forwards before a restart. */
  sync(stale: string[] = []): Promise<void> {
    return this.#turns.run("", async () => {
      const destinations = this.destinations();
      const bridges = destinations.map(({ network }) => bridgeOf(network));
      const allowLoopback = (bridge: string, allow: boolean): void =>
        writeSysctl(`ipv4/conf/${bridge}/route_localnet`, Number(allow));
      for (const bridge of [...this.#bridges, ...stale])
        if (!bridges.includes(bridge)) allowLoopback(bridge, false);
      if (destinations.length === 0) await this.firewall.remove(TABLE);
      else await this.firewall.set(TABLE, () => forwardingRuleset(destinations));
      for (const bridge of bridges) allowLoopback(bridge, true);
      this.#bridges = bridges;
      if (bridges.length > 0) writeSysctl("ipv4/ip_forward", 1);
    });
  }
}
