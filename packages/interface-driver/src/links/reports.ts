/** Turns what `ip -json -details` prints into links. */
import { type Family, ipAddress } from "@virtbus/conf";
import * as v from "valibot";
import type { Address, Link, Route } from "./link.js";

/** A link as it is, with what cannot be set. */
export interface KernelLink extends Link {
  /** Its kind by the kernel's word, such as "tun". Real cards have none. */
  kind: string | undefined;
  loopback: boolean;
  state: string;
}

const text = v.optional(v.string());
const number = v.optional(v.number());

const AddressReport = v.object({
  local: text,
  /** The peer. */
  address: text,
  prefixlen: number,
  broadcast: text,
  scope: text,
  label: text,
  metric: number,
  dynamic: v.optional(v.boolean(), false),
  noprefixroute: v.optional(v.boolean()),
  valid_life_time: number,
  preferred_life_time: number,
});

const LinkReport = v.object({
  ifindex: v.number(),
  ifname: v.string(),
  flags: v.array(v.string()),
  mtu: v.number(),
  operstate: v.optional(v.string(), "UNKNOWN"),
  link_type: text,
  address: text,
  link: v.nullish(v.string()),
  master: text,
  linkinfo: v.optional(
    v.object({
      info_kind: text,
      info_data: v.optional(v.record(v.string(), v.unknown())),
      info_slave_data: v.optional(v.object({ perm_hwaddr: text })),
    }),
  ),
  addr_info: v.optional(v.array(AddressReport), []),
});

const hop = {
  gateway: text,
  via: v.optional(v.object({ family: v.string(), host: v.string() })),
  dev: text,
  weight: number,
  flags: v.optional(v.array(v.string()), []),
};
const Hop = v.object(hop);

const RouteReport = v.object({
  ...hop,
  type: v.optional(v.string(), "unicast"),
  dst: v.string(),
  from: text,
  table: v.optional(v.string(), "main"),
  protocol: v.optional(v.string(), "boot"),
  scope: text,
  prefsrc: text,
  metric: v.optional(v.number(), 0),
  metrics: v.optional(v.array(v.object({ mtu: number, advmss: number })), []),
  nexthops: v.optional(v.array(Hop)),
});

/** The settings that are read back, each with the value that goes without saying. */
const SETTINGS: Record<Link["type"], Record<string, string | undefined>> = {
  ethernet: {},
  bridge: { forward_delay: undefined, stp_state: undefined },
  vlan: { id: undefined },
  bond: {
    mode: undefined,
    miimon: "0",
    downdelay: "0",
    updelay: "0",
    use_carrier: "1",
    arp_interval: "0",
    arp_ip_target: undefined,
    arp_validate: "none",
    primary: undefined,
  },
};

/** The routes that the kernel makes and removes by itself. */
const KERNELS_OWN = ["kernel", "ra", "redirect"];

/** For these kinds, `link` is the other end and not a link below. */
const PAIRED = ["veth", "vxcan", "netkit"];

/** In one order, and without those that go without saying, so that equal settings look equal. */
export function settingsOf(type: Link["type"], given: Record<string, unknown>): Link["settings"] {
  return Object.fromEntries(
    Object.entries(SETTINGS[type]).flatMap(([name, usual]) => {
      const value = String(given[name] ?? "");
      return value === "" || value === usual ? [] : [[name, value]];
    }),
  );
}

function words(pairs: Record<string, string | number | undefined>): string[] {
  return Object.entries(pairs).flatMap(([name, value]) => (value === undefined ? [] : [name, String(value)]));
}

/** ip leaves the control characters in a name as they are, which JSON does not allow. */
function parseReport<T>(schema: v.GenericSchema<unknown, T>, json: string): T[] {
  const escaped = json.trim().replace(/\p{Cc}/gu, (character) => JSON.stringify(character).slice(1, -1));
  return v.parse(v.array(schema), JSON.parse(escaped || "[]"));
}

function addressOf(report: v.InferOutput<typeof AddressReport>, link: string): Address[] {
  const { local, prefixlen, broadcast, scope, label, metric, dynamic } = report;
  const address = ipAddress.parse(local ?? "");
  if (address === undefined || prefixlen === undefined) return [];
  const options = [
    ...words({ broadcast, scope, metric, label: label === link ? undefined : label }),
    ...(dynamic
      ? words({ valid_lft: report.valid_life_time, preferred_lft: report.preferred_life_time })
      : []),
    ...(report.noprefixroute ? ["noprefixroute"] : []),
  ];
  return [{ address, prefix: prefixlen, peer: report.address, options, dynamic }];
}

function hopWords({ gateway, via, dev, weight, flags }: v.InferOutput<typeof Hop>): string[] {
  return [
    ...(via ? ["via", via.family, via.host] : words({ via: gateway })),
    ...words({ dev, weight }),
    ...flags.filter((flag) => flag === "onlink"),
  ];
}

/** The routes of `ip route show table all`, each with the links that it leaves by. */
export function parseRoutes(json: string, family: Family): [link: string, route: Route][] {
  return parseReport(RouteReport, json)
    .filter(({ type, protocol }) => type === "unicast" && !KERNELS_OWN.includes(protocol))
    .flatMap((report) => {
      const { dst, from, table, protocol, scope, prefsrc, metric, metrics, gateway, nexthops } = report;
      const options = [
        ...words({ from, src: prefsrc, scope: scope === "global" ? undefined : scope }),
        ...metrics.flatMap(words),
        ...(nexthops?.flatMap((next) => ["nexthop", ...hopWords(next)]) ?? hopWords(report)),
      ];
      const route = { family, to: dst, table, protocol, metric, gateway, options };
      const names = new Set((nexthops ?? [report]).flatMap(({ dev }) => dev ?? []));
      return [...names].map((name): [string, Route] => [name, route]);
    });
}

/** The links of `ip address show`. */
export function parseLinks(json: string, routes: [link: string, route: Route][]): Map<string, KernelLink> {
  const links = new Map<string, KernelLink>();
  for (const report of parseReport(LinkReport, json)) {
    const { ifname: name, flags, linkinfo } = report;
    const kind = linkinfo?.info_kind;
    const type = kind === "bridge" || kind === "bond" || kind === "vlan" ? kind : "ethernet";
    const hasMac = report.link_type === "ether" || report.link_type === "loopback";
    links.set(name, {
      name,
      index: report.ifindex,
      type,
      kind,
      loopback: flags.includes("LOOPBACK"),
      state: report.operstate.toLowerCase(),
      parent: PAIRED.includes(kind ?? "") ? undefined : (report.link ?? undefined),
      settings: settingsOf(type, linkinfo?.info_data ?? {}),
      master: report.master,
      up: flags.includes("UP"),
      mtu: report.mtu,
      // In a bond, a card wears the bond's address, and gets its own back when it leaves.
      mac: hasMac ? (linkinfo?.info_slave_data?.perm_hwaddr ?? report.address) : undefined,
      addresses: report.addr_info.flatMap((address) => addressOf(address, name)),
      routes: [],
      ipv6: {},
      dhcp: [],
    });
  }
  for (const [name, route] of routes) links.get(name)?.routes.push(route);
  return links;
}
