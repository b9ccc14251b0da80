/** Puts a domain back as a revert that has failed found it. */
import { chainOf, type Disk, domainXml, imageName } from "@virtbus/conf";
import { ENDINGS, endRun, parsed, startDomain, storedForm } from "@virtbus/lifecycle";
import { messageOf, ShutoffReason, VirtError } from "@virtbus/protocol";
import type { Leftover, Revert } from "../history/books.js";
import { fileStamp } from "../history/image-notes.js";
import { removeLeftovers } from "../history/leftovers.js";
import { awaitDyingGuest, requireTop, type Scope } from "../history/scope.js";
import { keyOf } from "../images/images.js";
import { restoreMachineFiles } from "./machine-files.js";
import { undoSnapshotIn } from "./revert-steps.js";
import { locatedTop, overwrittenDisks, undoRollBack } from "./rollback.js";
import { ejectMissingMedia } from "./start-check.js";

/** The stamps of these files and of the images that the revert overwrites. */
export async function takeStamps(scope: Scope, revert: Revert, keys: string[]): Promise<Revert["stamps"]> {
  const all = [...keys];
  for (const disk of overwrittenDisks(scope, revert)) all.push(await keyOf(await locatedTop(scope, disk)));
  const stamps: Revert["stamps"] = {};
  for (const key of all) {
    const stamp = await fileStamp(key);
    if (stamp !== undefined) stamps[key] = stamp;
  }
  return stamps;
}

/** Whether the domain has been defined anew without this disk's image, so that a start need not wait for it. */
function isGivenUp({ domain: { config } }: Scope, revert: Revert, name: string): boolean {
  if (!config || config.xml === revert.before.config) return false;
  return parsed(config)
    .devices.disks.flatMap(chainOf)
    .every((image) => imageName(image) !== name);
}

/** Returns the undo snapshot if it may go. */
async function undoDisk(scope: Scope, revert: Revert, disk: Disk, ownWrites: boolean): Promise<Leftover[]> {
  const image = requireTop(chainOf(disk), disk);
  const name = imageName(image);
  const kept = `what '${name}' held before the revert to '${revert.name}' is in its internal snapshot '${revert.undoTag}'`;
  try {
    if (await undoRollBack(scope, revert, disk, ownWrites)) return [undoSnapshotIn(image, revert)];
    scope.domains.log.error(`${kept}. The image has been written to since, and stays as it is`);
  } catch (error) {
    const message = `a failed revert cannot be undone on '${name}' yet: ${messageOf(error)}`;
    const wayOut = `If that lasts, apply its internal snapshot '${revert.undoTag}' with qemu-img, or define the domain without this image`;
    if (!isGivenUp(scope, revert, name))
      throw new VirtError(VirtError.from(error).code, `${message}. ${wayOut}`);
    scope.domains.log.error(`${message}. If it was rolled back, ${kept}`);
  }
  return [];
}

/** For a stopped domain whose revert is "undoing". Safe to repeat. */
export async function concludeUndo(scope: Scope, revert: Revert, ownWrites = false): Promise<void> {
  const { books, domain, domains } = scope;
  const { config, machineState } = revert.before;
  const isRedefined =
    revert.config !== undefined &&
    domain.config?.xml === storedForm(domainXml.parseStored(revert.config)).xml;
  if (isRedefined && config !== undefined && config !== domain.config?.xml)
    await domains.storeConfig(domain, storedForm(domainXml.parseStored(config)));
  const leftovers = [...(books.of(domain).leftovers ?? [])];
  for (const disk of overwrittenDisks(scope, revert))
    leftovers.push(...(await undoDisk(scope, revert, disk, ownWrites)));
  if (machineState) await restoreMachineFiles(scope, domainXml.parseStored(revert.xml), machineState);
  await books.insist(domain, { reverting: undefined, leftovers });
  await removeLeftovers(scope);
}

/** Boots a guest that a revert has stopped for nothing. Its memory is gone, as after a power cut. */
export async function bootAgain(scope: Scope, { before }: Revert): Promise<void> {
  const { domain, domains } = scope;
  if (!before.run || domain.run) return;
  const definition = await domains.accept(before.xml);
  await ejectMissingMedia(scope, definition, domain.config && parsed(domain.config));
  await startDomain(domains, domain, definition, { paused: before.run.paused });
}

/** Undoes the revert that has just failed, and says for its error where that leaves the domain. It does not fail. */
export async function undoRevert(scope: Scope): Promise<string> {
  const { books, domain, domains } = scope;
  const failed = books.of(domain).reverting;
  if (!failed) return "The revert stands";
  await awaitDyingGuest(scope).catch(() => {});
  const wasDestroyed = !domain.run && domain.shutoffReason === ShutoffReason.DESTROYED;
  // From now on, a write that the stamps do not know of is somebody else's.
  const stamps = await takeStamps(scope, failed, []).catch(() => ({}));
  const revert: Revert = { ...failed, phase: "undoing", stamps };
  await books.insist(domain, { reverting: revert });
  try {
    if (domain.run) await endRun(domains, domain, domain.run, ENDINGS.failed);
    await concludeUndo(scope, revert, true);
  } catch (error) {
    scope.retryLater(domain);
    return `The revert will be undone before the domain next starts (${messageOf(error)})`;
  }
  if (!revert.before.run || wasDestroyed) return "The revert was undone";
  return bootAgain(scope, revert).then(
    () => "The revert was undone, and the guest was booted from its disks",
    (error: unknown) => {
      domains.log.error(`'${domain.name}' did not boot after its revert was undone: ${messageOf(error)}`);
      return "The revert was undone, and the guest is shut off";
    },
  );
}
