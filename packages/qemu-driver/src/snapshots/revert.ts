import { chainOf, domainXml, type Image } from "@virtbus/conf";
import {
  discardManagedSave,
  ENDINGS,
  endRun,
  lifecycleNotice,
  parsed,
  SaveImage,
  startDomain,
  storedForm,
} from "@virtbus/lifecycle";
import {
  DefinedDetail,
  hasFlag,
  Lifecycle,
  messageOf,
  RevertFlag,
  ShutoffReason,
  virtError,
} from "@virtbus/protocol";
import { deleteCheckpoint } from "../backup/checkpoints.js";
import type { QemuGuest } from "../guest/guest.js";
import type { Revert } from "../history/books.js";
import { checkpointsOf, snapshotsOf } from "../history/moments.js";
import { rebaseChildren, splicedSnapshots } from "../history/rewriting.js";
import { liveOf, requireTop, type Scope } from "../history/scope.js";
import { tidy } from "../history/tidy.js";
import { reliesOn, usesOf } from "../history/uses.js";
import { findTag, loadInternal } from "./internal.js";
import { disksKept } from "./layout.js";
import { planRevert } from "./revert-plan.js";

/** Has the snapshots that rely on an image rely on its copy instead. */
async function switchToCopy(scope: Scope, { of, path }: Revert["copies"][number]): Promise<void> {
  const { books, domain } = scope;
  const relying = (await usesOf(scope)).filter((use) => reliesOn(use, of));
  const [image, ...below] = relying[0]?.chain.slice(relying[0].keys.indexOf(of)) ?? [];
  if (!image) return;
  const copy: Image = {
    type: "file",
    format: image.format,
    source: { file: path, encryption: image.source.encryption },
  };
  await rebaseChildren(scope, await usesOf(scope), of, copy);
  await books.update(domain, {
    snapshots: await splicedSnapshots(scope, ({ name }) =>
      relying
        .filter(({ snapshot }) => snapshot?.name === name)
        .map(({ dev }) => ({ at: of, tail: [copy, ...below], dev })),
    ),
    overlays: books.of(domain).overlays.map((one) => (one.base === of ? { ...one, base: path } : one)),
  });
}

/** Does to a stopped domain's disks and records what a revert has planned. Safe to repeat. */
export async function concludeRevert(scope: Scope): Promise<void> {
  const { books, domain, domains, offline, qemu } = scope;
  const { revert } = books.of(domain);
  if (!revert) return;
  if (liveOf(scope)) return books.update(domain, { revert: undefined });
  await discardManagedSave(domains, domain);
  for (const copy of revert.copies) await switchToCopy(scope, copy);
  const snapshots = snapshotsOf(books.of(domain));
  const snapshot = snapshots.copy(snapshots.get(revert.name));
  for (const { disk } of disksKept(snapshot, "internal", snapshot.domain ?? parsed(domain.current))) {
    const top = requireTop(await qemu.images.resolve(disk), disk);
    const tag = findTag((await offline.inspect(top)).snapshots, revert.name);
    await offline.snapshot("apply", top, tag?.id ?? revert.name);
  }
  if (revert.config !== undefined)
    await domains.storeConfig(domain, storedForm(domainXml.parseStored(revert.config)));
  await books.update(domain, { current: revert.name, revert: undefined });
}

function requireForce(force: boolean, risks: Record<string, boolean>): void {
  const [why] = Object.entries(risks).find(([, holds]) => holds) ?? [];
  if (why && !force) throw virtError("SNAPSHOT_REVERT_RISKY", why);
}

/** Nothing is lost until all that can be checked has been. The guest always gets a new QEMU. */
export async function revertTo(scope: Scope, name: string, flags: number): Promise<void> {
  const { books, domain, domains } = scope;
  const { RUNNING, PAUSED, FORCE } = RevertFlag;
  const [book, force] = [books.of(domain), hasFlag(flags, FORCE)];
  const snapshots = snapshotsOf(book);
  const { spoiled } = snapshots.get(name).entry;
  const recorded = snapshots.copy(snapshots.get(name));
  const hasMemory = recorded.memory.snapshot === "internal" || recorded.memory.snapshot === "external";
  const runs = hasMemory || hasFlag(flags, RUNNING | PAUSED);
  if (hasFlag(flags, RUNNING) && hasFlag(flags, PAUSED))
    throw virtError("INVALID_ARG", "running and paused flags are mutually exclusive");
  if (spoiled) throw virtError("OPERATION_INVALID", `snapshot '${name}' no longer has its data: ${spoiled}`);
  if (!runs && !domain.config)
    throw virtError(
      "OPERATION_INVALID",
      "transient domain needs to request run or pause to revert to inactive snapshot",
    );
  requireForce(force, {
    [`snapshot '${name}' lacks domain '${domain.name}' rollback info`]: !recorded.domain,
    "the domain's managed save would be lost": domain.managedSave,
    "the domain's checkpoints would be lost": book.checkpoints.length > 0,
  });
  const snapshot = { ...recorded, name, domain: recorded.domain ?? parsed(domain.current) };
  for (const definition of [snapshot.domain, snapshot.inactiveDomain ?? []].flat())
    definition.name = domain.name;
  if (runs) await domains.accept(domainXml.format(snapshot.domain), true);
  await using image =
    snapshot.memory.file === undefined ? undefined : await SaveImage.open(snapshot.memory.file, "read");

  const tidyUp = (): Promise<void> =>
    tidy(scope).catch((error: unknown) =>
      domains.log.warn(`'${domain.name}' keeps files that it no longer needs: ${messageOf(error)}`),
    );
  const revert = await planRevert(scope, snapshot, force).catch(async (error: unknown) => {
    await tidyUp();
    throw error;
  });
  // Their bitmaps would not know of the blocks that go back.
  for (const { name } of checkpointsOf(book).all)
    await deleteCheckpoint(scope, checkpointsOf(books.of(domain)).get(name), false);
  await books.update(domain, { revert });
  if (domain.run) await endRun(domains, domain, domain.run, ENDINGS.snapshot);
  await concludeRevert(scope);
  domain.shutoffReason = ShutoffReason.FROM_SNAPSHOT;
  if (runs) {
    const load = async (guest: QemuGuest): Promise<void> => {
      const images = disksKept(snapshot, "internal", guest.definition).map(({ disk }) =>
        requireTop(chainOf(disk), disk),
      );
      if (snapshot.memory.snapshot === "internal") await loadInternal(guest, name, images);
    };
    const paused = hasFlag(flags, PAUSED) || (snapshot.state === "paused" && !hasFlag(flags, RUNNING));
    await startDomain(domains, domain, await domains.accept(domainXml.format(snapshot.domain)), {
      paused,
      image,
      revert: load,
    });
  }
  if (domain.config)
    domains.announce(domain, lifecycleNotice(Lifecycle.DEFINED, DefinedDetail.FROM_SNAPSHOT));
  await tidyUp();
}
