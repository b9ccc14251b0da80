import {
  chainOf,
  type DomainDefinition,
  domainXml,
  type Image,
  imageName,
  localImage,
  type SnapshotDefinition,
  snapshotXml,
  sourcePath,
  withoutRunState,
} from "@virtbus/conf";
import { failedTo, userFiles } from "@virtbus/host";
import { finishJob, newJob, parsed, pause, writeImage } from "@virtbus/lifecycle";
import {
  DomainState,
  hasFlag,
  JobOperation,
  messageOf,
  PausedReason,
  SnapshotCreateFlag,
  virtError,
} from "@virtbus/protocol";
import { agentOf, freeze } from "../agent/freezing.js";
import { type Action, carryBitmaps, recordMeanwhile, transact } from "../block/bitmaps.js";
import { holdLocks, openChain, queryNode } from "../block/graph.js";
import type { Creation } from "../history/books.js";
import { bitmapsOf, snapshotsOf } from "../history/moments.js";
import { awaitDyingGuest, type Live, liveOf, requireLive, requireTop, type Scope } from "../history/scope.js";
import { finishTidying } from "../history/tidy.js";
import { usedByOthers, usesOf } from "../history/uses.js";
import { checkTarget, createImage } from "../images/creation.js";
import { keyOf } from "../images/images.js";
import { formatNode } from "../images/nodes.js";
import { concludeCreation, concludeHalt, partialMemoryFile } from "./conclusion.js";
import { findTag, saveInternal, tagFor } from "./internal.js";
import { disksKept, layOut, overlayOf } from "./layout.js";
import { namesOf } from "./target-names.js";

const F = SnapshotCreateFlag;

function stateOf({ domain: { run } }: Scope, flags: number): SnapshotDefinition["state"] {
  if (!run) return "shutoff";
  run.requireAwake();
  if (hasFlag(flags, F.DISK_ONLY)) return "disk-snapshot";
  return run.status.state === DomainState.RUNNING ? "running" : "paused";
}

/** A snapshot of a running guest fails if the guest has stopped since: its memory would be missing. */
function liveFor(scope: Scope, { state }: SnapshotDefinition): Live | undefined {
  return state === "shutoff" ? undefined : requireLive(scope);
}

async function describe(scope: Scope, given: SnapshotDefinition, flags: number): Promise<SnapshotDefinition> {
  const { books, domain, qemu } = scope;
  const { run, config } = domain;
  const book = books.of(domain);
  const name = snapshotsOf(book).nameFor(given);
  const state = stateOf(scope, flags);
  const definition: DomainDefinition = run ? withoutRunState(run.guest.definition) : parsed(domain.current);
  for (const disk of definition.devices.disks.filter(({ readonly }) => !readonly))
    await qemu.images.resolve(disk);
  return {
    ...{ name, description: given.description, state },
    parent: book.current === undefined ? undefined : { name: book.current },
    creationTime: Math.floor(Date.now() / 1000),
    ...layOut(given, name, definition, run !== undefined, flags),
    ...{ domain: definition, inactiveDomain: run && config && parsed(config) },
  };
}

/** Refuses a snapshot that would overwrite anything, and returns the files that it will create. */
async function checkRoom(scope: Scope, snapshot: SnapshotDefinition, reuse: boolean): Promise<string[]> {
  const { name = "", memory, domain } = snapshot;
  for (const { disk } of disksKept(snapshot, "internal", domain)) {
    const top = requireTop(chainOf(disk), disk);
    if (findTag((await scope.offline.inspect(top)).snapshots, name))
      throw virtError("OPERATION_FAILED", `'${imageName(top)}' already holds a snapshot named '${name}'`);
  }
  const targets = disksKept(snapshot, "external", domain).map(({ entry }) => ({
    entry,
    image: overlayOf(entry),
  }));
  const memoryFile =
    memory.file === undefined ? [] : [{ entry: undefined, image: localImage(memory.file, "raw") }];
  const memories = snapshotsOf(scope.books.of(scope.domain)).all.flatMap(
    ({ definition }) => definition.memory.file ?? [],
  );
  const taken = new Set([...(await usesOf(scope, true)).flatMap(({ keys }) => keys), ...memories]);
  const created: string[] = [];
  for (const { entry, image } of [...targets, ...memoryFile]) {
    await scope.qemu.images.locate(image);
    const what = entry ? `external snapshot file for disk ${entry.name}` : "memory snapshot file";
    const path = sourcePath(image) ?? "";
    const isReused = reuse && (entry !== undefined || (await userFiles.exists(path)));
    const isNew = await checkTarget(image, isReused, what);
    const [key, names] = [await keyOf(image), await namesOf(image)];
    if ([key, ...names].some((one) => taken.has(one)) || (!isNew && (await usedByOthers(scope)).has(key)))
      throw virtError("CONFIG_UNSUPPORTED", `the ${what} is already in use: ${imageName(image)}`);
    if (!entry && image.type === "block")
      throw virtError("CONFIG_UNSUPPORTED", `the ${what} '${path}' must be a regular file`);
    if (entry) Object.assign(entry, { type: image.type, source: image.source });
    if (isNew) created.push(path);
    for (const one of names) taken.add(one);
  }
  return created;
}

/** Makes an overlay for each external disk, in a running guest's case also its node and the actions that switch to it. */
async function prepareOverlays(
  scope: Scope,
  snapshot: SnapshotDefinition,
  reuse: boolean,
): Promise<Action[]> {
  const { books, domain, offline, qemu } = scope;
  const live = liveFor(scope, snapshot);
  const [actions, held]: [Action[], Image[][]] = [[], []];
  for (const { disk, entry } of disksKept(
    snapshot,
    "external",
    live?.run.guest.definition ?? snapshot.domain,
  )) {
    const [top, overlay] = [requireTop(chainOf(disk), disk), overlayOf(entry)];
    const size = live
      ? (await queryNode(live.run.guest, top)).image["virtual-size"]
      : (await offline.inspect(top)).capacity;
    if (!reuse) await createImage(qemu.images, overlay, size, top);
    else if ((await offline.inspect(overlay)).capacity !== size)
      throw virtError(
        "CONFIG_UNSUPPORTED",
        `'${imageName(overlay)}' does not have the size of disk '${entry.name}', ${size} bytes`,
      );
    const bitmaps = bitmapsOf(books.of(domain), entry.name);
    if (!live) {
      await offline.carryBitmaps(top, overlay, bitmaps);
      continue;
    }
    held.push([overlay]);
    await holdLocks(live, ...held);
    const node = requireTop(await openChain(live, [overlay], disk.driver), disk);
    actions.push({ type: "blockdev-snapshot", data: { node: formatNode(top), overlay: formatNode(node) } });
    if (!snapshot.memory.file) actions.push(...(await carryBitmaps(live.run.guest, top, node, bitmaps)));
    else if (bitmaps.length > 0) actions.push(recordMeanwhile(node));
  }
  return actions;
}

/** The guest is paused at the end, also if it ran while its memory was written. */
async function saveMemory(live: Live, snapshot: SnapshotDefinition, path: string): Promise<void> {
  const { domains, domain, run } = live;
  const [job, partial] = [newJob(JobOperation.SNAPSHOT), partialMemoryFile(live, path)];
  const xml = domainXml.format(withoutRunState(run.guest.definition));
  run.job = job;
  run.expected = { reason: PausedReason.SNAPSHOT, detail: 0 };
  try {
    await writeImage(run, job, { partial, path }, { xml, running: snapshot.state === "running" });
    await userFiles.renameDurably(partial, path).catch(failedTo(`Cannot create '${path}'`));
    finishJob(domains, domain, job);
  } finally {
    run.job = undefined;
    run.expected = undefined;
  }
}

async function take(
  scope: Scope,
  snapshot: SnapshotDefinition,
  creation: Creation,
  flags: number,
): Promise<void> {
  const { books, domain, offline } = scope;
  const { name = "", memory } = snapshot;
  const live = liveFor(scope, snapshot);
  const actions = await prepareOverlays(scope, snapshot, hasFlag(flags, F.REUSE_EXTERNAL));
  if (live && creation.thaw) await freeze(live.run);
  if (live && creation.resume && !hasFlag(flags, F.LIVE)) await pause(live.run, PausedReason.SNAPSHOT);
  if (live && memory.file) await saveMemory(live, snapshot, memory.file);
  await books.update(domain, { creation: { ...creation, switching: true } });
  const internal = disksKept(snapshot, "internal", live?.run.guest.definition ?? snapshot.domain).map(
    ({ disk }) => requireTop(chainOf(disk), disk),
  );
  if (!live) for (const image of internal) await offline.snapshot("create", image, tagFor(name));
  else if (internal.length > 0) await saveInternal(live.run.guest, name, internal);
  else await transact(live.run.guest, actions);
}

async function carryBitmapsLate(
  { books, domain, run: { guest } }: Live,
  snapshot: SnapshotDefinition,
): Promise<void> {
  for (const { disk, entry } of disksKept(snapshot, "external", guest.definition)) {
    const [overlay, frozen] = chainOf(disk);
    if (overlay && frozen)
      await transact(
        guest,
        await carryBitmaps(guest, frozen, overlay, bitmapsOf(books.of(domain), entry.name)),
      );
  }
}

/** Undoes a snapshot whose call is about to fail. What cannot be undone now is undone later. */
async function abandon(scope: Scope): Promise<void> {
  const { books, domain, domains } = scope;
  const { creation } = books.of(domain);
  if (creation) await books.insist(domain, { creation: { ...creation, failed: true } });
  try {
    await awaitDyingGuest(scope);
    await concludeCreation(scope);
    await finishTidying(scope);
  } catch (error) {
    domains.log.error(`a failed snapshot of '${domain.name}' is not undone yet: ${messageOf(error)}`);
    scope.retryLater(domain);
  }
}

/** On all disks or on none. Returns the snapshot's name. */
export async function createSnapshot(
  scope: Scope,
  given: SnapshotDefinition,
  flags: number,
): Promise<string> {
  const { books, domain, domains } = scope;
  const live = liveOf(scope);
  const [halts, quiesces] = [hasFlag(flags, F.HALT), hasFlag(flags, F.QUIESCE)];
  if (halts && !domain.config)
    throw virtError("OPERATION_INVALID", "cannot halt after transient domain snapshot");
  if (quiesces && !hasFlag(flags, F.DISK_ONLY)) throw virtError("INVALID_ARG", "quiesce requires disk-only");
  if (quiesces) agentOf(domain.requireRun());
  const snapshot = await describe(scope, given, flags);
  const created = await checkRoom(scope, snapshot, hasFlag(flags, F.REUSE_EXTERNAL));
  const creation = {
    ...{
      xml: snapshotXml.format(snapshot),
      keepsMetadata: !hasFlag(flags, F.NO_METADATA),
      switching: false,
      created,
    },
    resume: live?.run.status.state === DomainState.RUNNING && (halts || snapshot.memory.snapshot !== "no"),
    thaw: quiesces,
  };
  await books.update(domain, { creation });
  try {
    await take(scope, snapshot, creation, flags);
    await concludeCreation(scope, true, halts);
  } catch (error) {
    await abandon(scope);
    throw error;
  }
  if (halts) await concludeHalt(scope);
  else if (live && snapshot.memory.file) {
    await carryBitmapsLate(live, snapshot).catch((error: unknown) =>
      domains.log.warn(`the checkpoints of '${domain.name}' have lost their bitmaps: ${messageOf(error)}`),
    );
  }
  return snapshot.name ?? "";
}
