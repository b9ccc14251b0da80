/**
 * The commands of ip that turn links into the wanted ones. They come in stages, and the links are read
 * again after each, because the kernel does much on the side: a link that goes down loses its routes,
 * a bond takes its members' addresses, and so on. A name always follows a keyword, so it is never
 * read as an option.
 */
import { isDeepStrictEqual } from "node:util";
import { familyOf } from "@virtbus/conf";
import {
  type Address,
  isAutomatic,
  type Link,
  type Links,
  lowestFirst,
  type Route,
  type Wanted,
} from "./link.js";

export type Command = string[];
export type Stage = (current: Links, wanted: Wanted) => Command[];

const set = ({ name }: Link, ...words: string[]): Command => ["link", "set", "dev", name, ...words];
const when = (condition: unknown, ...commands: Command[]): Command[] => (condition ? commands : []);

function inOrder(links: Link[]): Link[] {
  return lowestFirst(links, ({ name, parent }) =>
    links.filter((link) => link.master === name || link.name === parent).map((link) => link.name),
  );
}

const kept = (wanted: Wanted): Link[] => inOrder([...wanted.values()].filter((link) => link !== null));

/** A stage that looks at each link that exists and stays, from the bottom up. */
function eachLink(commands: (now: Link, then: Link, wanted: Wanted) => Command[]): Stage {
  return (current, wanted) =>
    kept(wanted).flatMap((then) => {
      const now = current.get(then.name);
      return now ? commands(now, then, wanted) : [];
    });
}

/** Whether one can become the other without being made anew. Only a bridge's settings change in place. */
export function isSameDevice(one: Link, other: Link): boolean {
  if (one.type !== other.type) return false;
  if (one.type === "ethernet" || one.type === "bridge") return true;
  // The kernel reports a bond's primary only while that is a member.
  const fixed = ({ parent, settings }: Link): object => ({ ...settings, parent, primary: undefined });
  return isDeepStrictEqual(fixed(one), fixed(other));
}

export function mustGo(now: Link, then: Link | null | undefined): boolean {
  return now.type !== "ethernet" && then !== undefined && (then === null || !isSameDevice(now, then));
}

const remove: Stage = (current, wanted) => [
  ...eachLink((now, then) => when(now.master && now.master !== then.master, set(now, "nomaster")))(
    current,
    wanted,
  ),
  ...inOrder([...current.values()].filter((now) => mustGo(now, wanted.get(now.name))))
    .reverse()
    .map(({ name }) => ["link", "delete", "dev", name]),
];

const typeWords = ({ type, settings }: Link): string[] => ["type", type, ...Object.entries(settings).flat()];

const create: Stage = (current, wanted) =>
  kept(wanted)
    .filter(({ name, type }) => type !== "ethernet" && !current.has(name))
    .map((link) => [
      "link",
      "add",
      ...(link.parent ? ["link", link.parent] : []),
      "name",
      link.name,
      ...typeWords(link),
    ]);

const configure: Stage = eachLink((now, then, wanted) => {
  const bonded = wanted.get(then.master ?? "")?.type === "bond";
  const joins = then.master !== undefined && then.master !== now.master;
  // A bond decides its members' addresses once they are in it.
  const readdressed = then.mac !== undefined && then.mac !== now.mac && (joins || !bonded);
  const retuned = Object.entries(then.settings).some(([name, value]) => now.settings[name] !== value);
  return [
    ...when(now.up && now.type === "ethernet" && (readdressed || (joins && bonded)), set(now, "down")),
    ...when(readdressed, set(now, "address", then.mac ?? "")),
    ...when(joins, set(now, "master", then.master ?? "")),
    // While STP is on, the kernel refuses a delay that is too short for it.
    ...when(
      then.type === "bridge" && retuned,
      set(now, "type", "bridge", "stp_state", "0"),
      set(now, ...typeWords(then)),
    ),
  ];
});

const resize: Stage = eachLink((now, then) =>
  when(then.mtu !== undefined && then.mtu !== now.mtu, set(now, "mtu", String(then.mtu))),
);

const switchOver: Stage = eachLink((now, then) =>
  when(now.up !== then.up, set(now, then.up ? "up" : "down")),
);

function addressWords({ address, prefix, peer }: Address): string[] {
  return peer ? [address, "peer", `${peer}/${prefix}`] : [`${address}/${prefix}`];
}

function lacking<T>(items: T[], from: T[], wordsOf: (item: T) => string[]): T[] {
  const present = new Set(from.map((item) => wordsOf(item).join(" ")));
  return items.filter((item) => !present.has(wordsOf(item).join(" ")));
}

/** Whether the link is meant to get addresses like this one by itself. */
function isLearned(address: Address, { up, master, dhcp, ipv6 }: Link): boolean {
  const family = familyOf(address.address);
  const autoconf = family === "ipv6" && ipv6.autoconf !== "0" && up && master === undefined;
  return isAutomatic(address) || (address.dynamic && (dhcp.includes(family) || autoconf));
}

/** A lease does not stand in for a fixed address of the same value, nor the reverse. */
const addressIdentity = (address: Address): string[] => [...addressWords(address), String(address.dynamic)];

const removeAddresses: Stage = eachLink((now, then) =>
  lacking(now.addresses, then.addresses, addressIdentity)
    .filter((address) => !isLearned(address, then))
    // A subnet's first address takes the later ones with it.
    .reverse()
    .map((address) => ["address", "delete", ...addressWords(address), "dev", now.name]),
);

const addAddresses: Stage = eachLink((now, then) =>
  lacking(then.addresses, now.addresses, addressIdentity).map((address) => [
    ...["address", "replace", ...addressWords(address), "dev", now.name],
    ...address.options,
  ]),
);

function routeCommand(verb: string, { family, to, table, protocol, metric, options }: Route): Command {
  const route = [to, "table", table, "proto", protocol, "metric", String(metric), ...options];
  return [family === "ipv4" ? "-4" : "-6", "route", verb, ...route];
}

/** A route with several next hops is listed under each of their links. */
function routeStage(verb: string, choose: (now: Link, then: Link) => Route[]): Stage {
  const stage = eachLink((now, then) => choose(now, then).map((route) => routeCommand(verb, route)));
  return (current, wanted) => [
    ...new Map(stage(current, wanted).map((words) => [words.join(" "), words])).values(),
  ];
}

const routeIdentity = (route: Route): string[] => routeCommand("", route);

const removeRoutes: Stage = routeStage("delete", (now, then) =>
  lacking(now.routes, then.routes, routeIdentity).filter(
    ({ protocol, family }) => protocol !== "dhcp" || !then.dhcp.includes(family),
  ),
);

/** A gateway must be reachable first, so the routes without one come before those with one. */
const addRoutes = (direct: boolean): Stage =>
  routeStage("append", (now, then) =>
    lacking(then.routes, now.routes, routeIdentity).filter(
      ({ options }) => options.includes("via") !== direct,
    ),
  );

/** The stages that leave the right links, though perhaps not up. One link's new MTU can move another's, hence twice. */
export const BUILDING: readonly Stage[] = [remove, create, configure, resize, resize];

/** The stages that put them to use. */
export const CONNECTING: readonly Stage[] = [
  switchOver,
  removeAddresses,
  addAddresses,
  removeRoutes,
  addRoutes(true),
  addRoutes(false),
];
