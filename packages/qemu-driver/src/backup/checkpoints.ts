import {
  type CheckpointDefinition,
  chainOf,
  checkpointXml,
  type DomainDefinition,
  hasSource,
  type Image,
  withoutRunState,
} from "@virtbus/conf";
import type { Rollback } from "@virtbus/host";
import { parsed } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import { type Action, addBitmap, removeBitmaps, wholeBitmaps } from "../block/bitmaps.js";
import { bitmapsOf, type Checkpoint, checkpointsOf } from "../history/moments.js";
import { byDisk, findDisk, type Live, liveOf, type Scope } from "../history/scope.js";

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

/** For each disk that the checkpoint covers and the domain still has, its bitmap and the image that holds that. */
async function bitmapPlaces(
  scope: Scope,
  { disks }: CheckpointDefinition,
): Promise<{ dev: string; image: Image; bitmap: string }[]> {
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

/** Records a new checkpoint, and returns the actions that begin it. `undo` takes the record back. */
export async function prepareCheckpoint(
  live: Live,
  xml: string,
  undo: Rollback,
): Promise<{ name: string; actions: Action[] }> {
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
    if ((await wholeBitmaps(run.guest, image)).has(bitmap))
      throw virtError(
        "OPERATION_INVALID",
        `disk '${dev}' already has a bitmap '${bitmap}'. Redefine its checkpoint, or choose another name`,
      );
  }
  // A record without its bitmaps is refused when it is used, and can be deleted. Bitmaps without a record would be lost.
  await books.update(domain, { checkpoints: checkpoints.with(definition) });
  undo.add(() => books.update(domain, { checkpoints: book.checkpoints }));
  return { name, actions: places.map(({ image, bitmap }) => addBitmap(image, bitmap)) };
}

export function brokenBitmap(dev: string, bitmap: string): Error {
  return virtError("CHECKPOINT_INCONSISTENT", `missing or broken bitmap '${bitmap}' for disk '${dev}'`);
}

/** The bytes that have been written to each disk since the checkpoint. */
export async function changedBytes(
  live: Live,
  definition: CheckpointDefinition,
): Promise<Map<string, number>> {
  const sizes = new Map<string, number>();
  for (const { dev, image, bitmap } of await bitmapPlaces(live, definition)) {
    const size = (await wholeBitmaps(live.run.guest, image)).get(bitmap);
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

/** Every checkpoint has bitmaps of its own that go on recording, so no other depends on it. */
export async function deleteCheckpoint(
  scope: Scope,
  checkpoint: Checkpoint,
  metadataOnly: boolean,
): Promise<void> {
  const { books, domain, offline } = scope;
  const live = liveOf(scope);
  for (const { image, bitmap } of metadataOnly ? [] : await bitmapPlaces(scope, checkpoint.definition)) {
    if (live) await removeBitmaps(live.run.guest, image, [bitmap]);
    else if ((await offline.inspect(image)).bitmaps.some(({ name }) => name === bitmap))
      await offline.removeBitmap(image, bitmap);
  }
  await books.update(domain, { checkpoints: checkpointsOf(books.of(domain)).without(checkpoint) });
}
