import { createHash } from "node:crypto";
import type { FleetStore } from "@virtbus/bus";
import { LockMode } from "@virtbus/protocol";
import * as v from "valibot";
import { Held, Owner } from "../resources.js";

/** One run's hold on one key. */
const Holder = v.object({
  owner: Owner,
  host: v.string(),
  hostName: v.string(),
  name: v.string(),
  lockspace: v.optional(v.string()),
  mode: Held.entries.mode,
  part: v.boolean(),
  /** The token of the run that it is migrating from. */
  follows: v.optional(v.string()),
  /** For a highly available guest. If `beat` stays as it is for `ms`, its host has stopped it. */
  renewal: v.optional(v.object({ beat: v.string(), ms: v.number() })),
});
export type Holder = v.InferOutput<typeof Holder>;

/** What the store has under a key. `broken` are the tokens of runs that must not assert it again. */
const Entry = v.object({ holders: v.array(Holder), broken: v.array(v.string()) });
export type Entry = v.InferOutput<typeof Entry>;

export const Guest = v.object({
  name: v.string(),
  uuid: v.string(),
  xml: v.string(),
  persistentXml: v.optional(v.string()),
  keys: v.array(v.string()),
});

/** A highly available guest that should run, and the last run of it. */
export const Wanted = v.object({ ...Guest.entries, token: v.string() });
export type Wanted = v.InferOutput<typeof Wanted>;

/** Keys hold users' text, which a subject must not. */
export const leaseKey = (key: string): string => `lease.${createHash("sha256").update(key).digest("hex")}`;
export const guestKey = (uuid: string): string => `guest.${uuid}`;

const parseEntry = (text: string | undefined): Entry =>
  text ? v.parse(Entry, JSON.parse(text)) : { holders: [], broken: [] };

export async function readEntry(store: FleetStore, key: string): Promise<Entry> {
  return parseEntry((await store.get(key)).value);
}

/** `change` may be called more than once. */
export async function changeEntry(
  store: FleetStore,
  key: string,
  change: (entry: Entry) => Entry,
): Promise<void> {
  await store.update(key, (text) => {
    const entry = v.parse(Entry, change(parseEntry(text)));
    return entry.holders.length + entry.broken.length > 0 ? JSON.stringify(entry) : undefined;
  });
}

export async function allEntries(store: FleetStore): Promise<Map<string, Entry>> {
  const entries = new Map<string, Entry>();
  for (const key of await store.keys("lease")) entries.set(key, await readEntry(store, key));
  return entries;
}

/** Takes a run's holds out of every entry. With `forGood`, its host will not put them back. */
export async function evict(store: FleetStore, token: string, forGood: boolean): Promise<void> {
  const its = ({ owner }: Holder): boolean => owner.token === token;
  // Its disks are free by the time that it is seen to be an orphan.
  const last = ([, { holders }]: [string, Entry]): number => Number(holders.some(({ renewal }) => renewal));
  const held = [...(await allEntries(store))].filter(([, { holders }]) => holders.some(its));
  for (const [key] of held.sort((one, other) => last(one) - last(other))) {
    await changeEntry(store, key, ({ holders, broken }) => ({
      holders: holders.filter((holder) => !its(holder)),
      broken: forGood && holders.some(its) ? [...broken, token] : broken,
    }));
  }
}

/** Those of one host are judged by its own table. */
export function excludes(one: Holder, other: Holder): boolean {
  if (one.host === other.host || one.follows === other.owner.token || other.follows === one.owner.token)
    return false;
  return !(one.part && other.part) && (one.mode === LockMode.EXCLUSIVE || other.mode === LockMode.EXCLUSIVE);
}
