/** What starting or stopping an interface should make of the host's links. */
import {
  type BondSettings,
  type HostInterface,
  hostInterfaceXml,
  type InterfacePart,
  type InterfaceProtocol,
  membersOf,
  partsOf,
} from "@virtbus/conf";
import { virtError } from "@virtbus/protocol";
import { isSameDevice } from "./links/commands.js";
import {
  type Address,
  type Link,
  type Links,
  membersIn,
  type Route,
  stackedOn,
  type Wanted,
} from "./links/link.js";
import { settingsOf } from "./links/reports.js";

/** The shortest forward delay that the kernel allows with STP. virsh's iface-bridge asks for 0. */
const LEAST_STP_DELAY_SECONDS = 2;
const USUAL_METRIC = { ipv4: 0, ipv6: 1024 } as const;
const USUAL_PREFIX = { ipv4: 32, ipv6: 64 } as const;

const BARE = { addresses: [], routes: [], ipv6: {}, dhcp: [] } satisfies Partial<Link>;

/** Refuses what a start would not honour. */
export function requireSupported(
  definition: HostInterface,
  kind: "CONFIG_UNSUPPORTED" | "XML_INVALID_SCHEMA",
): void {
  hostInterfaceXml.requireModelled(definition, kind);
  if (definition.protocols.some(({ dhcp }) => dhcp?.peerdns))
    throw virtError(kind, "virtbus never changes the host's resolver. Remove peerdns='yes' from <dhcp>");
  // dhcpcd would take the name for a pattern, which other links may match.
  if (definition.protocols.some(({ dhcp }) => dhcp) && /[*?[\\]/.test(definition.name))
    throw virtError(kind, `DHCP needs a name without * ? [ or \\, unlike '${definition.name}'`);
  const empty = partsOf(definition).find((part) => part.type === "bond" && part.bond.members.length === 0);
  if (empty) throw virtError(kind, `the bond '${empty.name}' has no interfaces`);
}

function bondSettings({ mode = "balance-rr", miimon, arpmon, members }: BondSettings): Link["settings"] {
  return settingsOf("bond", {
    mode,
    miimon: miimon?.freq,
    downdelay: miimon?.downdelay,
    updelay: miimon?.updelay,
    use_carrier: miimon?.carrier === "ioctl" ? 0 : 1,
    arp_interval: arpmon?.interval,
    arp_ip_target: arpmon?.target,
    arp_validate: arpmon?.validate,
    primary: mode === "active-backup" ? members[0]?.name : undefined,
  });
}

function deviceOf(part: InterfacePart): Pick<Link, "settings" | "parent" | "mac"> {
  switch (part.type) {
    case "ethernet":
      return { settings: {}, mac: part.mac };
    case "vlan":
      return { settings: settingsOf("vlan", { id: part.vlan.tag }), parent: part.vlan.parent };
    case "bond":
      return { settings: bondSettings(part.bond) };
    case "bridge": {
      const { stp = false, delay } = part.bridge;
      const least = stp ? LEAST_STP_DELAY_SECONDS : 0;
      const hundredths = delay === undefined ? undefined : Math.round(Math.max(delay, least) * 100);
      return { settings: settingsOf("bridge", { forward_delay: hundredths, stp_state: Number(stp) }) };
    }
  }
}

function addressesOf({ family, ips }: InterfaceProtocol): Address[] {
  const options = family === "ipv4" ? ["broadcast", "+"] : [];
  return ips.map(({ address, prefix = USUAL_PREFIX[family] }) => ({
    address,
    prefix,
    options,
    dynamic: false,
  }));
}

/** It ranks behind the default routes of `others`, so that a start never takes the host's traffic from them. */
function defaultRoute({ family, gateway, dhcp }: InterfaceProtocol, name: string, others: Link[]): Route[] {
  if (gateway === undefined) return [];
  const taken = others
    .flatMap(({ routes }) => routes)
    .filter((route) => route.family === family && route.to === "default" && route.table === "main");
  const metric = Math.max(USUAL_METRIC[family], ...taken.map((route) => route.metric + 1));
  // Until there is a lease, no address shows that the gateway is near.
  const options = ["via", gateway, "dev", name, ...(dhcp ? ["onlink"] : [])];
  return [{ family, to: "default", table: "main", protocol: "static", metric, gateway, options }];
}

function addressingOf({ name, protocols }: HostInterface, others: Link[]): Pick<Link, keyof typeof BARE> {
  const ipv6 = protocols.find(({ family }) => family === "ipv6");
  return {
    addresses: protocols.flatMap(addressesOf),
    routes: protocols.flatMap((protocol) => defaultRoute(protocol, name, others)),
    // 2, because a host of guests forwards, and with 1 it would then ignore routers.
    ipv6: ipv6
      ? { accept_ra: ipv6.autoconf || ipv6.dhcp ? "2" : "0", autoconf: ipv6.autoconf ? "1" : "0" }
      : {},
    dhcp: protocols.flatMap(({ family, dhcp }) => (dhcp ? [family] : [])).sort(),
  };
}

function requireFree({ name, master }: Link, ownMaster: string | undefined): void {
  if (master !== undefined && master !== ownMaster)
    throw virtError("OPERATION_INVALID", `'${name}' is a member of '${master}'. Stop that first`);
}

/** Refuses to take a link that is absent, is something else, or is in use elsewhere. */
function requireAvailable(then: Link, now: Link | undefined): void {
  const { name, type } = then;
  if (!now) {
    if (type === "ethernet") throw virtError("NO_INTERFACE", `the host has no link named '${name}'`);
    return;
  }
  if (!isSameDevice(now, then)) {
    const what = now.type === type ? "with other settings" : `of type ${now.type}, not ${type}`;
    throw virtError("OPERATION_INVALID", `the host already has a link '${name}' ${what}`);
  }
  requireFree(now, then.master);
}

/** The links that a definition uses and does not make: its cards, and what its VLANs are on. */
export function linksNeededBy(definition: HostInterface): string[] {
  const parts = partsOf(definition);
  const made = parts.filter(({ type }) => type !== "ethernet").map(({ name }) => name);
  return parts
    .map((part) => (part.type === "vlan" ? part.vlan.parent : part.name))
    .filter((name) => !made.includes(name));
}

/** `keep` gives a link as it should be left. */
export function started<L extends Link>(
  definition: HostInterface,
  current: Links<L>,
  keep: (link: L) => Link,
): Wanted {
  const wanted = new Map<string, Link>();
  const add = (part: InterfacePart, master?: string): Link => {
    const { name, type } = part;
    const link = { name, type, ...deviceOf(part), ...BARE, master, up: true, mtu: definition.mtu };
    requireAvailable(link, current.get(name));
    wanted.set(name, link);
    for (const member of membersOf(part)) add(member, name);
    return link;
  };
  const top = add(definition);
  const others = [...current.values()].filter(({ name }) => !wanted.has(name));
  Object.assign(top, addressingOf(definition, others));

  // A new bridge takes the place of its first member on the network, and so keeps that one's lease.
  const first = membersOf(definition)[0]?.name ?? "";
  if (top.type === "bridge" && !current.has(top.name))
    top.mac = wanted.get(first)?.mac ?? current.get(first)?.mac;

  for (const { name, parent } of wanted.values()) {
    if (parent === undefined || wanted.has(parent)) continue;
    const below = current.get(parent);
    if (!below)
      throw virtError("NO_INTERFACE", `the host has no link named '${parent}' for the VLAN '${name}'`);
    if (!below.up) wanted.set(parent, { ...keep(below), up: true });
  }
  return wanted;
}

/** Only the links that virtbus `made` are deleted. It could not make the others again as they were. */
export function stopped<L extends Link>(
  definition: HostInterface,
  made: string[],
  current: Links<L>,
  keep: (link: L) => Link,
): Wanted {
  const wanted = new Map<string, Link | null>();
  const add = (part: InterfacePart, master?: string): void => {
    const now = current.get(part.name);
    // A member that has since been put to another use is left to that.
    if (!now || (master !== undefined && now.master !== master)) return;
    const deleted = made.includes(now.name);
    requireFree(now, master);
    // A bond gives its members their own addresses back.
    const down = { ...keep(now), ...BARE, up: false, mac: undefined, master: undefined };
    wanted.set(now.name, deleted ? null : down);
    // Such as guests' taps. They are named so that a rollback puts them back.
    for (const member of deleted ? membersIn(current, now.name) : [])
      wanted.set(member.name, { ...keep(member), master: undefined, mac: undefined });
    for (const member of membersOf(part)) add(member, now.name);
  };
  add(definition);

  for (const [name, link] of wanted) {
    const above = link === null && stackedOn(current, name).find((upper) => wanted.get(upper.name) !== null);
    if (above)
      throw virtError("OPERATION_INVALID", `'${above.name}' is on top of '${name}'. Stop that first`);
  }
  return wanted;
}
