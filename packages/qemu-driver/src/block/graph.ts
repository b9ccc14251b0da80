import {
  chainOf,
  type Disk,
  type DomainDefinition,
  type Image,
  type SecretReference,
  sourcePath,
} from "@virtbus/conf";
import { type LentDescriptor, userFiles } from "@virtbus/host";
import { BlockJobType, LockMode, messageOf, VirtError, virtError } from "@virtbus/protocol";
import type { FileNeed } from "../command-line/command.js";
import type { QemuGuest } from "../guest/guest.js";
import { type BlockJob, chainFromNote, chainToNote } from "../guest/notes.js";
import type { Live } from "../history/scope.js";
import { chainNodes, formatNode, type ImageAccess, secretIds, storageNode } from "../images/nodes.js";
import { keyObject, PassingKey, secretObject } from "../images/secret-objects.js";
import { handOver } from "../launch/couriers.js";
import { cannotAccess, explained, grantFile } from "../launch/file-access.js";
import type { BlockNode } from "../qmp/commands.js";
import { PATIENT } from "../qmp/monitor.js";
import { requireInPlace } from "./open-images.js";

function nodeOf(nodes: BlockNode[], image: Image): BlockNode | undefined {
  return nodes.find((one) => one["node-name"] === formatNode(image));
}

export async function queryNode({ monitor }: QemuGuest, image: Image): Promise<BlockNode> {
  const node = nodeOf(await monitor.execute("query-named-block-nodes", { flat: true }), image);
  if (!node) throw virtError("INTERNAL_ERROR", `QEMU has no node '${formatNode(image)}'`);
  return node;
}

/** For a read, which must not wait for a QEMU that is stuck. */
export async function glanceAtNode({ monitor }: QemuGuest, image: Image): Promise<BlockNode | undefined> {
  return nodeOf((await monitor.glance("query-named-block-nodes", { flat: true })) ?? [], image);
}

/** QEMU writes an image's last tables when it closes the image. It fails if QEMU has died, perhaps before that. */
export async function isClosed({ monitor }: QemuGuest, image: Image): Promise<boolean> {
  return !nodeOf(await monitor.execute("query-named-block-nodes", { flat: true }, PATIENT), image);
}

async function addSecret(
  { run: { guest }, qemu }: Live,
  id: string,
  reference: SecretReference,
): Promise<void> {
  const [key, keyId] = [new PassingKey(), `${id}-key`];
  const encrypted = key.encrypt(await qemu.images.reveal(reference));
  using file = key.file();
  try {
    await guest.monitor.execute("object-add", keyObject(keyId, await handOver(guest, keyId, file.fd)));
    await guest.monitor.execute("object-add", secretObject(id, keyId, encrypted));
  } finally {
    await guest.monitor.glance("object-del", { id: keyId });
    await guest.monitor.glance("closefd", { fdname: keyId });
  }
}

/** Runs a command that opens these files, and says why if one of them keeps QEMU out. */
export async function opening<T>({ qemu }: Live, needs: FileNeed[], command: Promise<T>): Promise<T> {
  return command.catch(async (error: unknown) => {
    throw new VirtError(VirtError.from(error).code, await explained(messageOf(error), needs, qemu.account));
  });
}

/** What a job writes to. */
function outputOf({ run: { guest } }: Live, job: BlockJob): Image[] {
  if (job.target !== undefined) return chainFromNote(guest.notes, job.target);
  if (job.type === BlockJobType.PULL) return [];
  return guest.definition.devices.disks.flatMap(chainOf).filter(({ index }) => index === job.base);
}

function runningOutputs(live: Live): Image[][] {
  return live.run.guest.notes.jobs.filter(({ outcome }) => !outcome).map((job) => outputOf(live, job));
}

/** Makes the guest hold the locks for its disks and jobs, and for chains that it is about to write to. */
export function holdLocks(live: Live, ...more: Image[][]): Promise<void> {
  return holdLocksFor(live, live.run.guest.definition, more);
}

/** The same, for a definition that the guest is about to have. */
export async function holdLocksFor(live: Live, definition: DomainDefinition, more: Image[][]): Promise<void> {
  const { identity, guest } = live.run;
  const resources = live.domains.locks.resourcesOf(definition);
  for (const chain of [...runningOutputs(live), ...more]) {
    for (const [depth, image] of chain.entries()) {
      const name = sourcePath(image);
      // A backing file that is written to is shared no longer.
      const inUse =
        image.index !== undefined &&
        guest.definition.devices.disks.flatMap(chainOf).some(({ index }) => index === image.index);
      const own = inUse ? resources.findIndex((one) => one.name === name) : -1;
      if (own >= 0) resources.splice(own, 1);
      if (name) resources.push({ name, mode: depth === 0 ? LockMode.EXCLUSIVE : LockMode.SHARED });
    }
  }
  await live.domains.locks.replace(identity, guest.process, resources);
}

/** Lets QEMU write to an image that it has open for reading. */
export async function grantWriting(live: Live, image: Image): Promise<FileNeed[]> {
  await requireInPlace(live, image);
  await holdLocks(live, [image]);
  const path = sourcePath(image);
  if (!path) return [];
  const need: FileNeed = { path, access: "write", what: "storage file" };
  using _unreachable = await grantFile(need, live.qemu, live.run.identity.token);
  return [need];
}

/** QEMU 11 closes its monitor when it is sent an O_PATH descriptor, so this one is open for reading. */
async function lend(need: FileNeed): Promise<LentDescriptor> {
  await using file = await userFiles.open(need.path, "r").catch(cannotAccess(need));
  return await file.lend();
}

/**
 * Opens a chain in QEMU, and returns it with its indexes. Unless a disk or job takes it, `closeSpares` closes it again.
 * QEMU opens a file anew whenever it starts or stops writing to it, so a top image that will be renamed goes `byDescriptor`.
 */
export async function openChain(
  live: Live,
  given: Image[],
  settings: Disk["driver"],
  readOnly = false,
  byDescriptor = false,
): Promise<Image[]> {
  const { guest, identity } = live.run;
  const chain = given.map((image) => ({ ...image, index: ++guest.notes.lastIndex }));
  guest.notes.spares.push(chainToNote(guest.notes, chain));
  await live.domains.storeRun(live.run);
  const [needs, secrets, names] = [
    new Map<string, FileNeed>(),
    new Map<string, SecretReference>(),
    new Map<string, string>(),
  ];
  const access: ImageAccess = {
    file: (need) => (needs.set(need.path, need) && names.get(need.path)) || need.path,
    secret: (id, reference) => secrets.set(id, reference),
  };
  const use = { readOnly, settings, at: "devices/disk" };
  // Once to learn what the nodes need, and once with that in place.
  chainNodes(chain, use, access);
  for (const [id, reference] of secrets) await addSecret(live, id, reference);
  for (const need of needs.values()) {
    const image = chain.find((one) => sourcePath(one) === need.path) ?? chain[0] ?? {};
    using unreachable = await grantFile(need, live.qemu, identity.token);
    const isHandedOver = unreachable !== undefined || (byDescriptor && image === chain[0]);
    // A socket cannot be opened for reading.
    using readable = isHandedOver && need.what !== "socket" ? await lend(need) : undefined;
    const file = readable ?? unreachable;
    if (file) names.set(need.path, await handOver(guest, storageNode(image), file.fd));
  }
  for (const node of chainNodes(chain, use, access))
    await opening(live, [...needs.values()], guest.monitor.execute("blockdev-add", node, PATIENT));
  return chain;
}

/** Closes the images that no disk or job uses any more, and gives back their files and locks. */
export async function closeSpares(live: Live): Promise<void> {
  const { guest, identity } = live.run;
  const { monitor, notes } = guest;
  const chains = [...guest.definition.devices.disks.map(chainOf), ...runningOutputs(live)];
  // A disk whose plugging a crash has cut short is in the definition, but its images have no index.
  const inUse = chains.flat().filter(({ index }) => index !== undefined);
  const isUsed = (image: Image): boolean => inUse.some(({ index }) => index === image.index);
  const closed = [...notes.spares];
  const spares = closed.flatMap((xml) => chainFromNote(notes, xml));
  for (const image of spares.filter((one) => !isUsed(one))) {
    // Each of these may never have been made.
    const attempt = (command: string, args: object): Promise<unknown> =>
      monitor.execute(command, args, PATIENT).catch(() => {});
    for (const node of [formatNode(image), storageNode(image)])
      await attempt("blockdev-del", { "node-name": node });
    for (const id of Object.values(secretIds(image))) await attempt("object-del", { id });
    await attempt("closefd", { fdname: storageNode(image) });
    const path = sourcePath(image);
    if (path && !inUse.some((one) => sourcePath(one) === path))
      await live.qemu.loans.returnOne(path, identity.token);
  }
  // They stay noted until their locks are gone too, so that a crash cannot leave those behind.
  const unlock = async (): Promise<void> => {
    await holdLocks(live);
    notes.spares = notes.spares.filter((xml) => !closed.includes(xml));
  };
  await unlock().catch((error: unknown) =>
    live.domains.owe(live.domain, live.run, "release the spare locks", error, () =>
      unlock().then(() => live.domains.storeRun(live.run)),
    ),
  );
  await live.domains.storeRun(live.run);
}
