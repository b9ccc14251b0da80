import { randomUUID } from "node:crypto";
import { type DomainDefinition, domainXml, type SnapshotDefinition, withoutRunState } from "@virtbus/conf";
import { ENDINGS, endRun, parsed, SaveImage } from "@virtbus/lifecycle";
import {
  DomainState,
  hasFlag,
  messageOf,
  RevertFlag,
  ShutoffReason,
  VirtError,
  virtError,
} from "@virtbus/protocol";
import { endHold } from "../block/holding.js";
import type { Revert } from "../history/books.js";
import { snapshotsOf } from "../history/moments.js";
import { liveOf, type Scope } from "../history/scope.js";
import { finishTidying } from "../history/tidy.js";
import { requireLockable, withOnlyDisks } from "./revert-locks.js";
import { planRevert } from "./revert-plan.js";
import { carryOutRevert } from "./revert-steps.js";
import { takeStamps, undoRevert } from "./revert-undo.js";
import { overwrittenDisks } from "./rollback.js";
import { ejectMissingMedia, requireStartable } from "./start-check.js";

type Target = SnapshotDefinition & { name: string; domain: DomainDefinition };

function requireForce(force: boolean, risks: Record<string, boolean>): void {
  const [why] = Object.entries(risks).find(([, holds]) => holds) ?? [];
  if (why && !force) throw virtError("SNAPSHOT_REVERT_RISKY", why);
}

function stateAfter({ memory, state }: SnapshotDefinition, flags: number): Revert["start"] {
  const running = hasFlag(flags, RevertFlag.RUNNING);
  const paused = hasFlag(flags, RevertFlag.PAUSED);
  if (running && paused) throw virtError("INVALID_ARG", "running and paused flags are mutually exclusive");
  if (running) return "running";
  if (paused) return "paused";
  if (memory.snapshot !== "internal" && memory.snapshot !== "external") return undefined;
  return state === "paused" ? "paused" : "running";
}

async function requireMemoryFile({ domain }: Scope, { memory: { file } }: Target): Promise<void> {
  if (file === undefined) return;
  await using image = await SaveImage.open(file, "read");
  if (domainXml.parseStored(image.saved.xml).uuid !== domain.uuid)
    throw virtError("OPERATION_FAILED", `'${file}' holds the memory of another domain`);
}

/** Checks all that can be checked, and makes the revert's files. The guest goes on meanwhile. */
async function prepare(scope: Scope, name: string, flags: number): Promise<Revert> {
  const { books, domain, qemu } = scope;
  const book = books.of(domain);
  const force = hasFlag(flags, RevertFlag.FORCE);
  const snapshots = snapshotsOf(book);
  const { spoiled } = snapshots.get(name).entry;
  const recorded = snapshots.copy(snapshots.get(name));
  const start = stateAfter(recorded, flags);
  if (spoiled) throw virtError("OPERATION_INVALID", `snapshot '${name}' no longer has its data: ${spoiled}`);
  if (!start && !domain.config)
    throw virtError(
      "OPERATION_INVALID",
      "transient domain needs to request run or pause to revert to inactive snapshot",
    );
  requireForce(force, {
    [`snapshot '${name}' lacks domain '${domain.name}' rollback info`]: !recorded.domain,
    "the domain's managed save would be lost": domain.managedSave,
    "the domain's checkpoints would be lost": book.checkpoints.length > 0,
  });
  const snapshot: Target = { ...recorded, name, domain: recorded.domain ?? parsed(domain.current) };
  for (const definition of [snapshot.domain, snapshot.inactiveDomain ?? []].flat())
    definition.name = domain.name;
  const before = {
    xml: domainXml.format(withoutRunState(parsed(domain.current))),
    config: domain.config?.xml,
  };

  await requireMemoryFile(scope, snapshot);
  const plan = await planRevert(scope, snapshot, force);
  if (start) {
    await ejectMissingMedia(scope, snapshot.domain, snapshot.inactiveDomain);
    await requireStartable(scope, snapshot.domain, snapshot.memory.file ? "restore" : "boot");
  }
  const xml = domainXml.format(snapshot.domain);
  const used = start
    ? snapshot.domain
    : withOnlyDisks(snapshot.domain, overwrittenDisks(scope, { name, xml }, snapshot.domain));
  await qemu.resolveStorage(used);
  await requireLockable(scope, used);
  return {
    ...plan,
    name,
    phase: "begun",
    xml,
    start,
    undoTag: `virtbus-undo-${randomUUID()}`,
    stamps: {},
    before,
  };
}

/** Notes the revert and stops the guest. If it fails, the guest goes on and no note is left. */
async function stopFor(scope: Scope, prepared: Revert): Promise<Revert> {
  const { books, domain, domains } = scope;
  const live = liveOf(scope);
  const run = live && {
    token: live.run.identity.token,
    paused: live.run.status.state === DomainState.PAUSED,
  };
  try {
    // The stamps are only of use if the guest writes no more. One that is frozen must not hold up its revert.
    if (live?.run.status.state === DomainState.RUNNING) {
      live.run.guest.notes.held = true;
      await domains.storeRun(live.run);
      await live.run.guest.monitor.glance("stop");
    }
    const stamps = await takeStamps(scope, prepared, [...prepared.fresh, ...prepared.dropped]);
    const revert = { ...prepared, stamps, before: { ...prepared.before, run } };
    await books.update(domain, { reverting: revert });
    if (domain.run) await endRun(domains, domain, domain.run, ENDINGS.snapshot);
    return revert;
  } catch (error) {
    if (books.of(domain).reverting) await books.insist(domain, { reverting: undefined });
    if (live) await endHold(live).catch((failure: unknown) => domains.log.warn(messageOf(failure)));
    throw error;
  }
}

/** A revert that fails has been refused before the guest was stopped, or is undone. The guest always gets a new QEMU. */
export async function revertTo(scope: Scope, name: string, flags: number): Promise<void> {
  const { books, domain } = scope;
  try {
    const revert = await stopFor(scope, await prepare(scope, name, flags));
    const { shutoffReason } = domain;
    // So that only a destroy during the start counts as one.
    if (revert.start) domain.shutoffReason = ShutoffReason.FROM_SNAPSHOT;
    await carryOutRevert(scope, revert, revert.start !== undefined).catch(async (error: unknown) => {
      const outcome = await undoRevert(scope);
      if (!revert.before.run) domain.shutoffReason = shutoffReason;
      throw new VirtError(VirtError.from(error).code, `${messageOf(error)}. ${outcome}`);
    });
  } finally {
    // The overlays and copies of a revert that is not undone yet must stay.
    if (!books.of(domain).reverting) await finishTidying(scope);
  }
}
