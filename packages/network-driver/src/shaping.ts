import { createHash } from "node:crypto";
import type { Bandwidth, Rate } from "@virtbus/conf";
import { linkIndex } from "@virtbus/host";
import { apply, applyRegardless, type Words } from "./iproute.js";

/** A rate that one guest on a network is sure to get, in kB/s. */
export interface Floor {
  mac: string;
  floor: number;
}

/** As the link sees the directions. */
export interface Limits {
  sent?: Rate;
  received?: Rate;
  floors?: Floor[];
}

/** Two packets of the largest size that offloads make. */
const MIN_QUEUE_BYTES = 128 * 1024;
const MAX_QUEUE_BYTES = 16 * 1024 * 1024;
const QUEUE_MS = 100;

/** What a guest or a network receives is what the host's link to it sends. */
export function limitsOf(bandwidth: Bandwidth | undefined, linkIsGuests = false): Limits {
  const [inbound, outbound] = [bandwidth?.inbound, bandwidth?.outbound].map((rate) =>
    rate?.average ? rate : undefined,
  );
  return linkIsGuests ? { sent: outbound, received: inbound } : { sent: inbound, received: outbound };
}

/** tc can only queue what a link sends, so what it receives is sent through a second link with this name. */
export function detourOf(link: string): string {
  return `vbifb${createHash("sha256").update(link).digest("hex").slice(0, 10)}`;
}

function queues(link: string, { average = 0, peak = average, burst }: Rate, floors: Floor[] = []): Words[] {
  const ceiling = Math.max(peak, average);
  const limit = Math.min(Math.max(ceiling * QUEUE_MS, MIN_QUEUE_BYTES), MAX_QUEUE_BYTES);
  const id = (number: number): string => `1:${number.toString(16)}`;
  const add = (parent: string, number: number, rate: number, saved?: number): Words => [
    ...["class", "add", "dev", link, "parent", parent, "classid", id(number), "htb"],
    ...[
      "rate",
      `${rate}kbps`,
      "ceil",
      `${ceiling}kbps`,
      ...(saved ? ["burst", `${saved}kb`] : []),
      "quantum",
      60000,
    ],
  ];
  const queue = (number: number): Words => [
    "qdisc",
    "add",
    "dev",
    link,
    "parent",
    id(number),
    "bfifo",
    "limit",
    limit,
  ];
  const root: Words = ["qdisc", "add", "dev", link, "root", "handle", "1:", "htb", "default", 2];
  if (floors.length === 0) return [root, add("1:", 2, average, burst), queue(2)];
  // Each guest with a floor has a class of its own. All borrow from the whole what the others leave.
  const rest = Math.max(
    1,
    floors.reduce((left, { floor }) => left - floor, average),
  );
  return [
    ...[root, add("1:", 1, average, burst), add(id(1), 2, rest), queue(2)],
    ...floors.flatMap(({ mac, floor }, index): Words[] => [
      add(id(1), index + 3, floor),
      queue(index + 3),
      [
        "filter",
        "add",
        "dev",
        link,
        "parent",
        "1:",
        "protocol",
        "all",
        "prio",
        1,
        "u32",
        "match",
        "ether",
        "dst",
        mac,
        "flowid",
        id(index + 3),
      ],
    ]),
  ];
}

export function shapingCommands(link: string, { sent, received, floors }: Limits): Words[] {
  const detour = detourOf(link);
  const redirect = ["u32", "match", "u32", 0, 0, "action", "mirred", "egress", "redirect", "dev", detour];
  return [
    ...(sent ? queues(link, sent, floors) : []),
    ...(received
      ? [
          ...queues(detour, received),
          ["qdisc", "add", "dev", link, "ingress"],
          ["filter", "add", "dev", link, "ingress", "protocol", "all", ...redirect],
        ]
      : []),
  ];
}

/** Sets the limits of a link that has none. */
export async function shape(link: string, limits: Limits): Promise<void> {
  if (limits.received) await apply("ip", [["link", "add", "name", detourOf(link), "up", "type", "ifb"]]);
  await apply("tc", shapingCommands(link, limits));
}

/** For a link that is gone, or about to go: its queues go with it, but not its detour. */
export async function removeDetour(link: string): Promise<void> {
  if (linkIndex(detourOf(link))) await apply("ip", [["link", "delete", "dev", detourOf(link)]]);
}

export async function reshape(link: string, limits: Limits): Promise<void> {
  await applyRegardless(
    "tc",
    ["root", "ingress"].map((queue) => ["qdisc", "delete", "dev", link, queue]),
  );
  await removeDetour(link);
  await shape(link, limits);
}
