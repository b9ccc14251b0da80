import type { Image } from "@virtbus/conf";
import type { QemuGuest } from "../guest/guest.js";
import { formatNode } from "../images/nodes.js";
import type { BlockNode } from "../qmp/commands.js";
import { PATIENT } from "../qmp/monitor.js";
import { queryNode } from "./graph.js";

/** One part of a QMP transaction. */
export interface Action {
  type: string;
  data: object;
}

export async function transact({ monitor }: QemuGuest, actions: Action[]): Promise<void> {
  if (actions.length > 0) await monitor.execute("transaction", { actions }, PATIENT);
}

/** The bytes that each of a node's bitmaps marks. One that has missed writes is left out. */
export function wholeBitmapsOf(node: BlockNode): Map<string | undefined, number> {
  return new Map(
    (node["dirty-bitmaps"] ?? [])
      .filter(({ recording, inconsistent }) => recording && !inconsistent)
      .map(({ name, count }) => [name, count]),
  );
}

export async function wholeBitmaps(guest: QemuGuest, image: Image): Promise<Map<string | undefined, number>> {
  return wholeBitmapsOf(await queryNode(guest, image));
}

export function addBitmap(image: Image, name: string): Action {
  return { type: "block-dirty-bitmap-add", data: { node: formatNode(image), name, persistent: true } };
}

/** The actions that remove these bitmaps. It leaves out those that the image does not have. */
export async function bitmapRemovals(guest: QemuGuest, image: Image, names: string[]): Promise<Action[]> {
  return ((await queryNode(guest, image))["dirty-bitmaps"] ?? [])
    .filter(({ name = "" }) => names.includes(name))
    .map(({ name }) => ({ type: "block-dirty-bitmap-remove", data: { node: formatNode(image), name } }));
}

export async function removeBitmaps(guest: QemuGuest, image: Image, names: string[]): Promise<void> {
  await transact(guest, await bitmapRemovals(guest, image, names));
}

/** It records the writes to a new top image until that has the bitmaps of the old one. */
const INTERIM = "virtbus-interim";

/**
 * For an image that is switched to while QEMU has let go of the disks, and so of their bitmaps.
 * The bitmap that it adds is not stored, so if they are never carried over, they are simply missing.
 */
export function recordMeanwhile(image: Image): Action {
  return { type: "block-dirty-bitmap-add", data: { node: formatNode(image), name: INTERIM } };
}

/** Clears the way for, and returns, the actions that give the next top image these bitmaps of the one before. */
export async function carryBitmaps(
  guest: QemuGuest,
  from: Image,
  to: Image,
  names: string[],
): Promise<Action[]> {
  if (names.length === 0 || to.format !== "qcow2") return [];
  await removeBitmaps(guest, to, names);
  const node = formatNode(to);
  const [whole, own] = await Promise.all([wholeBitmaps(guest, from), wholeBitmaps(guest, to)]);
  const interim = own.has(INTERIM) ? [{ node, name: INTERIM }] : [];
  const carried = names
    .filter((name) => whole.has(name))
    .flatMap((name) => [
      addBitmap(to, name),
      {
        type: "block-dirty-bitmap-merge",
        data: { node, target: name, bitmaps: [{ node: formatNode(from), name }, ...interim] },
      },
    ]);
  return [...carried, ...interim.map((data) => ({ type: "block-dirty-bitmap-remove", data }))];
}
