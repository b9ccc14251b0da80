import {
  type CheckpointDefinition,
  chainOf,
  chainXml,
  checkpointXml,
  type DomainDefinition,
  hasSource,
  type Image,
  storeOf,
  withoutRunState,
} from "@virtbus/conf";
import { Rollback } from "@virtbus/host";
import { parsed } from "@virtbus/lifecycle";
import { messageOf, virtError } from "@virtbus/protocol";
import { type Action, addBitmap, bitmapRemovals, transact, wholeBitmapsOf } from "../block/bitmaps.js";
import { notAnswering, nowOrLater } from "../block/commands.js";
import { glanceAtNode, queryNode } from "../block/graph.js";
import type { NewCheckpoint } from "../block/outputs.js";
import { bitmapsOf, type Checkpoint, checkpointsOf } from "../history/moments.js";
import { byDisk, findDisk, type Live, liveOf, type Scope } from "../history/scope.js";
import { withdrawCheckpoints, withoutCheckpoints } from "./withdrawal.js";

/** The token of an output that belongs to no run, and so does not end with one. */
const NO_RUN = "";

/** Each disk of the definition, with the bitmap that the checkpoint has for it. */
function alignDisks(
  given: CheckpointDefinition,
  name: string,
  domain: DomainDefinition,
): CheckpointDefinition["disks"] {
  const named = byDisk(domain, given.disks.all);
  const all = domain.devices.disks.map((disk) => {
    const usual = named.size === 0 && hasSource(disk) && !disk.readonly ? "bitmap" : "no";
    const { checkpoint = usual, bitmap = name } = named.get(disk) ?? {};
    if (checkpoint === "no") return { name: disk.target.dev, checkpoint };
    if (!hasSource(disk) || disk.readonly)
      throw virtError("CONFIG_UNSUPPORTED", `disk '${disk.target.dev}' is empty or readonly`);
    if (disk.driver.type !== "qcow2")
      throw virtError(
        "CONFIG_UNSUPPORTED",
        `checkpoint for disk ${disk.target.dev} unsupported for storage type ${disk.driver.type}`,
      );
    return { name: disk.target.dev, checkpoint, bitmap };
  });
  if (all.every(({ checkpoint }) => checkpoint === "no"))
    throw virtError("CONFIG_UNSUPPORTED", "checkpoint requires at least one disk to be selected");
  return { all };
}

interface BitmapPlace {
  dev: string;
  image: Image;
  bitmap: string;
}

/** For each disk that the checkpoint covers and the domain still has, its bitmap and the image that holds that. */
async function bitmapPlaces(scope: Scope, { disks }: CheckpointDefinition): Promise<BitmapPlace[]> {
  const definition = liveOf(scope)?.run.guest.definition ?? parsed(scope.domain.current);
  const places = [];
  for (const { name: dev, bitmap } of disks.all) {
    const disk = findDisk(definition, dev);
    if (disk && bitmap !== undefined) await scope.qemu.images.locate(disk);
    const [image] = disk ? chainOf(disk) : [];
    if (image && bitmap !== undefined) places.push({ dev, image, bitmap });
  }
  return places;
}

function noteOf(name: string, places: BitmapPlace[]): NewCheckpoint {
  const bitmaps = places.map(({ image, bitmap }) => ({
    image: chainXml.format(storeOf([image])),
    name: bitmap,
  }));
  return { name, bitmaps };
}

/** Returns the id of a new output, whose files and checkpoint `undo` takes back. */
export function beginOutput(live: Live, undo: Rollback): string {
  const { outputs } = live.qemu;
  const output = outputs.begin(live.run.identity);
  undo.add(async () => {
    await outputs.end(output);
    await nowOrLater(live, "withdraw a checkpoint", () => withdrawCheckpoints(live, live.domain));
  });
  return output;
}

export interface PlannedCheckpoint {
  name: string;
  /** The actions that begin it. */
  actions: Action[];
  /** Stores it as a part of an output. Unless that is kept, the checkpoint is withdrawn. */
  record(output: string): Promise<void>;
}

/** Checks a new checkpoint, and changes nothing yet. */
export async function planCheckpoint(live: Live, xml: string): Promise<PlannedCheckpoint> {
  const { books, domain, run } = live;
  const [given, book] = [checkpointXml.parse(xml), books.of(domain)];
  checkpointXml.requireModelled({ ...given, domain: undefined });
  const checkpoints = checkpointsOf(book);
  const name = checkpoints.nameFor(given);
  const latest = checkpoints.all.find(({ entry }) => entry === book.checkpoints.at(-1));
  const definition: CheckpointDefinition = {
    ...{ name, description: given.description, parent: latest && { name: latest.name } },
    creationTime: Math.floor(Date.now() / 1000),
    disks: alignDisks(given, name, run.guest.definition),
    domain: withoutRunState(run.guest.definition),
  };
  const places = await bitmapPlaces(live, definition);
  for (const { dev, image, bitmap } of places) {
    if (bitmapsOf(book, dev).includes(bitmap))
      throw virtError("CONFIG_UNSUPPORTED", `another checkpoint has the bitmap '${bitmap}' of disk '${dev}'`);
    if ((await queryNode(run.guest, image))["dirty-bitmaps"]?.some((one) => one.name === bitmap))
      throw virtError(
        "OPERATION_INVALID",
        `disk '${dev}' already has a bitmap '${bitmap}'. Redefine its checkpoint, or choose another name`,
      );
  }
  const entries = checkpoints.with(definition);
  return {
    name,
    actions: places.map(({ image, bitmap }) => addBitmap(image, bitmap)),
    async record(output) {
      await live.qemu.outputs.addCheckpoint(output, noteOf(name, places));
      await books.update(domain, { checkpoints: entries });
    },
  };
}

export function brokenBitmap(dev: string, bitmap: string): Error {
  return virtError("CHECKPOINT_INCONSISTENT", `missing or broken bitmap '${bitmap}' for disk '${dev}'`);
}

/** The bytes that have been written to each disk since the checkpoint. */
export async function changedBytes(
  live: Live,
  definition: CheckpointDefinition,
): Promise<Map<string, number>> {
  const { guest } = live.run;
  const sizes = new Map<string, number>();
  for (const { dev, image, bitmap } of await bitmapPlaces(live, definition)) {
    const node = await glanceAtNode(guest, image);
    if (!node) throw notAnswering(guest);
    const size = wholeBitmapsOf(node).get(bitmap);
    if (size === undefined) throw brokenBitmap(dev, bitmap);
    sizes.set(dev, size);
  }
  return sizes;
}

export async function redefineCheckpoint(scope: Scope, xml: string, validate: boolean): Promise<string> {
  const { books, domain } = scope;
  const given = checkpointXml.parse(xml);
  const { name, creationTime } = given;
  if (name === undefined || creationTime === undefined)
    throw virtError("XML_ERROR", "a redefined checkpoint must have a name and a creationTime");
  if (given.domain && given.domain.uuid !== domain.uuid)
    throw virtError("INVALID_ARG", `definition for checkpoint ${name} must use uuid ${domain.uuid}`);
  const definition = { ...given, disks: alignDisks(given, name, given.domain ?? parsed(domain.current)) };
  if (validate) await changedBytes({ ...scope, run: domain.requireRun() }, definition);
  await books.update(domain, { checkpoints: checkpointsOf(books.of(domain)).with(definition) });
  return name;
}

/** If it fails, every bitmap is still there. */
async function removeFromImages(scope: Scope, places: BitmapPlace[]): Promise<void> {
  const { domains, offline } = scope;
  const guest = liveOf(scope)?.run.guest;
  if (guest) {
    const actions: Action[] = [];
    for (const { image, bitmap } of places) actions.push(...(await bitmapRemovals(guest, image, [bitmap])));
    return transact(guest, actions);
  }
  const present: BitmapPlace[] = [];
  for (const place of places) {
    const { bitmaps } = await offline.inspect(place.image);
    if (bitmaps.some(({ name }) => name === place.bitmap)) present.push(place);
  }
  for (const [index, { dev, image, bitmap }] of present.entries()) {
    await offline.removeBitmap(image, bitmap).catch((error: unknown) => {
      if (index === 0) throw error;
      // A bitmap that is gone cannot be put back, so the delete stands.
      domains.log.warn(`the bitmap '${bitmap}' stays in disk '${dev}': ${messageOf(error)}`);
    });
  }
}

/** Deletes all of them or none. Every checkpoint has bitmaps of its own that go on recording, so no other depends on it. */
export async function deleteCheckpoints(
  scope: Scope,
  doomed: Checkpoint[],
  metadataOnly: boolean,
): Promise<void> {
  const { books, domain, domains, qemu } = scope;
  const book = books.of(domain);
  const { checkpoints } = withoutCheckpoints(book, doomed);
  if (metadataOnly) return books.update(domain, { checkpoints });
  // If the service is killed, these outputs have the next one finish the delete. The call's own end takes them away.
  await using notes = new Rollback(domains.log);
  const places: BitmapPlace[] = [];
  for (const { name, definition } of doomed) {
    const own = await bitmapPlaces(scope, definition);
    const output = qemu.outputs.begin({ name: domain.name, uuid: domain.uuid, token: NO_RUN });
    notes.add(() => qemu.outputs.keep(output));
    await qemu.outputs.addCheckpoint(output, noteOf(name, own));
    places.push(...own);
  }
  await using undo = new Rollback(domains.log);
  await books.update(domain, { checkpoints });
  undo.add(() => books.update(domain, { checkpoints: book.checkpoints }));
  await removeFromImages(scope, places);
  undo.keep();
}
