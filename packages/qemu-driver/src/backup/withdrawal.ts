/**
 * A checkpoint goes with the backup that began it. If it stayed after that backup was cut short,
 * the next incremental backup could build on it, and would lack all that the lost one held.
 */

import { chainOf, chainXml, type Image, imagesOf } from "@virtbus/conf";
import { messageOf } from "@virtbus/protocol";
import { removeBitmaps } from "../block/bitmaps.js";
import type { Book } from "../history/books.js";
import { checkpointsOf } from "../history/moments.js";
import { liveOf, type Site } from "../history/scope.js";
import { keyOf } from "../images/images.js";

export function withoutCheckpoints(given: Book, gone: Iterable<{ name: string }>): Book {
  let book = given;
  for (const { name } of gone) {
    const tree = checkpointsOf(book);
    const checkpoint = tree.find(name);
    if (checkpoint) book = { ...book, checkpoints: tree.without(checkpoint) };
  }
  return book;
}

/** A domain's book without the checkpoints that are about to be withdrawn. */
export function standingBook({ books, qemu }: Site, domain: { uuid: string }): Book {
  return withoutCheckpoints(books.of(domain), qemu.outputs.abandonedCheckpoints(domain).values());
}

async function removeBitmap(site: Site, uuid: string, image: Image, bitmap: string): Promise<void> {
  const { domains, offline, qemu } = site;
  const domain = domains.registry.find(uuid);
  const guest = domain && liveOf({ ...site, domain })?.run.guest;
  await qemu.images.locate(image);
  const key = await keyOf(image);
  for (const [top] of guest?.definition.devices.disks.map(chainOf) ?? [])
    if (guest && top && (await keyOf(top)) === key) return removeBitmaps(guest, top, [bitmap]);
  if ((await offline.inspect(image)).bitmaps.some(({ name }) => name === bitmap))
    await offline.removeBitmap(image, bitmap);
}

/** Call it within a job of the domain, if that still exists. */
export async function withdrawCheckpoints(site: Site, { uuid }: { uuid: string }): Promise<void> {
  const { books, domains, qemu } = site;
  const abandoned = qemu.outputs.abandonedCheckpoints({ uuid });
  if (abandoned.size === 0) return;
  const domain = domains.registry.find(uuid);
  if (domain) {
    await books.update(domain, { checkpoints: standingBook(site, domain).checkpoints });
    domains.announce(domain);
  }
  for (const [id, { name, bitmaps }] of abandoned) {
    for (const bitmap of bitmaps) {
      // A bitmap that stays only keeps its name from being used again.
      for (const image of imagesOf(chainXml.parse(bitmap.image)))
        await removeBitmap(site, uuid, image, bitmap.name).catch((error: unknown) =>
          domains.log.warn(`a bitmap of the withdrawn checkpoint '${name}' stays: ${messageOf(error)}`),
        );
    }
    await qemu.outputs.forgetCheckpoint(id);
  }
}

/** Has a checkpoint withdrawn when its backup's guest ends, ahead of any change that a client asks for next. */
export function withdrawAtEachEnd(site: Site): void {
  const { domains, qemu } = site;
  qemu.outputs.onCheckpointLeft = (uuid) => {
    const domain = domains.registry.find(uuid);
    const withdraw = (): Promise<void> => withdrawCheckpoints(site, { uuid });
    const done = domain
      ? domain.jobs
          .run("withdraw checkpoint", withdraw, Number.POSITIVE_INFINITY)
          .finally(() => domains.registry.sweep(domain))
      : withdraw();
    domains.inBackground(`withdrawing a checkpoint of domain ${uuid}`, done);
  };
}
