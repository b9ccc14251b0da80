import * as v from "valibot";

const Family = v.picklist(["ipv4", "ipv6"]);

const Address = v.object({
  address: v.string(),
  prefix: v.number(),
  peer: v.optional(v.string()),
  /** Further words of `ip address add`. */
  options: v.array(v.string()),
  /** It was leased or autoconfigured, and will expire. */
  dynamic: v.boolean(),
});
export type Address = v.InferOutput<typeof Address>;

const Route = v.object({
  family: Family,
  to: v.string(),
  table: v.string(),
  protocol: v.string(),
  metric: v.number(),
  gateway: v.optional(v.string()),
  /** Further words of `ip route`, which end with the next hops. */
  options: v.array(v.string()),
});
export type Route = v.InferOutput<typeof Route>;

export const DhcpFamilies = v.array(Family);

/** The state of one link: as it is, as it should be, or as it was before a change. */
export const Link = v.object({
  name: v.string(),
  /** The kernel's number. A link that is yet to be made has none. */
  index: v.optional(v.number()),
  /** "ethernet" stands for every kind that virtbus cannot make. */
  type: v.picklist(["ethernet", "bridge", "bond", "vlan"]),
  /** The link that it is stacked on. */
  parent: v.optional(v.string()),
  /** The settings of its type, by ip's names. */
  settings: v.record(v.string(), v.string()),
  master: v.optional(v.string()),
  up: v.boolean(),
  mtu: v.optional(v.number()),
  mac: v.optional(v.string()),
  addresses: v.array(Address),
  routes: v.array(Route),
  /** Values under /proc/sys/net/ipv6/conf/NAME. */
  ipv6: v.record(v.string(), v.string()),
  /** What virtbus's own DHCP client asks for on it. */
  dhcp: DhcpFamilies,
});
export type Link = v.InferOutput<typeof Link>;

export type Links<L extends Link = Link> = ReadonlyMap<string, L>;

/** What some links should become. Null means that there should be none of that name. */
export type Wanted = ReadonlyMap<string, Link | null>;

/** The link-local address that the kernel makes whenever a link comes up. A chosen one, like fe80::1, is short. */
export function isAutomatic({ address }: Address): boolean {
  return /^fe80::(\w+:){2,}/.test(address);
}

export function membersIn<L extends Link>(links: Links<L>, name: string): L[] {
  return [...links.values()].filter(({ master }) => master === name);
}

/** The links that are stacked on this one, at any height. They go down with it, and are deleted with it. */
export function stackedOn<L extends Link>(links: Links<L>, name: string): L[] {
  return [...links.values()]
    .filter(({ parent }) => parent === name)
    .flatMap((link) => [link, ...stackedOn(links, link.name)]);
}

/** Orders things so that each comes after those that it `needs`, which are given by name. */
export function lowestFirst<T extends { name: string }>(all: T[], needs: (item: T) => string[]): T[] {
  const seen = new Set<T>();
  const visit = (item: T): T[] => {
    if (seen.has(item)) return [];
    seen.add(item);
    const below = needs(item);
    return [...all.filter(({ name }) => below.includes(name)).flatMap(visit), item];
  };
  return all.flatMap(visit);
}
