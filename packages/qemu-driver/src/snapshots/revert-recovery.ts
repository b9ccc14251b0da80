/** Ends a revert that a crash cut short, or whose undoing had to wait. */
import { setTimeout as sleep } from "node:timers/promises";
import { enterState, resume } from "@virtbus/lifecycle";
import {
  DomainState,
  isVirtError,
  messageOf,
  PausedReason,
  ResumedDetail,
  RunningReason,
} from "@virtbus/protocol";
import type { Revert } from "../history/books.js";
import { requireNotHeld } from "../history/image-holders.js";
import { fileStamp } from "../history/image-notes.js";
import type { Scope } from "../history/scope.js";
import { withdrawLegacyRevert } from "./legacy-revert.js";
import { carryOutRevert, commitRevert } from "./revert-steps.js";
import { bootAgain, concludeUndo, undoRevert } from "./revert-undo.js";
import { judgeRevert, type Verdict } from "./revert-verdict.js";
import { type ImageState, locatedTop, overwrittenDisks, stateOf } from "./rollback.js";

const HOLDER_PATIENCE_MS = 20_000;
const HOLDER_POLL_MS = 100;

/** A qemu-img of the service that crashed goes on to its end. */
async function awaitFreeImages(scope: Scope, revert: Revert): Promise<void> {
  const deadline = Date.now() + HOLDER_PATIENCE_MS;
  for (const disk of overwrittenDisks(scope, revert)) {
    const image = await locatedTop(scope, disk);
    const isHeld = (): Promise<boolean> =>
      requireNotHeld(scope, image, "write").then(
        () => false,
        (error: unknown) => isVirtError(error, "RESOURCE_BUSY"),
      );
    while ((await isHeld()) && Date.now() < deadline) await sleep(HOLDER_POLL_MS);
  }
}

/** An overlay that has been written to is no longer ours to remove, if the verdict leaves it behind. */
async function examine(scope: Scope, revert: Revert, phase: "begun" | "applied"): Promise<Verdict> {
  const { books, domain, domains } = scope;
  await awaitFreeImages(scope, revert);
  const overwritten: ImageState[] = [];
  for (const disk of overwrittenDisks(scope, revert))
    overwritten.push(await stateOf(scope, revert, await locatedTop(scope, disk)));
  const changed: string[] = [];
  for (const key of [...revert.fresh, ...revert.dropped])
    if ((await fileStamp(key)) !== revert.stamps[key]) changed.push(key);
  const fresh = revert.fresh.filter((key) => changed.includes(key));
  const dropped = revert.dropped.filter((key) => changed.includes(key));
  const verdict = judgeRevert({
    phase,
    overwritten,
    freshChanged: fresh.length > 0,
    droppedChanged: dropped.length > 0,
  });
  const spared = verdict === "undo" ? fresh : dropped;
  if (spared.length > 0) {
    domains.log.warn(`written to during the revert of '${domain.name}', and so kept: ${spared.join(", ")}`);
    await books.update(domain, {
      overlays: books.of(domain).overlays.filter(({ path }) => !spared.includes(path)),
    });
  }
  return verdict;
}

async function concludeStopped(scope: Scope, revert: Revert, mayStart: boolean): Promise<void> {
  const { books, domain, domains } = scope;
  if (revert.phase === "undoing") return concludeUndo(scope, revert);
  // A revert that cannot be examined now is not left to strike at some later time.
  const verdict = await examine(scope, revert, revert.phase).catch((error: unknown): Verdict => {
    domains.log.error(`the disks of '${domain.name}' could not be examined: ${messageOf(error)}`);
    return "undo";
  });
  if (verdict === "keep") return commitRevert(scope, revert);
  if (verdict === "resume") {
    return carryOutRevert(scope, revert, mayStart && revert.start !== undefined).catch(
      async (error: unknown) => {
        domains.log.error(
          `the revert of '${domain.name}' failed: ${messageOf(error)}. ${await undoRevert(scope)}`,
        );
      },
    );
  }
  domains.log.warn(
    `the revert of '${domain.name}' to '${revert.name}' is withdrawn, since its disks may have changed`,
  );
  // Whoever has used the disks may have used the machine's other state too.
  const withdrawn: Revert = {
    ...revert,
    phase: "undoing",
    before: { ...revert.before, machineState: undefined },
  };
  await books.insist(domain, { reverting: withdrawn });
  await concludeUndo(scope, withdrawn);
  if (mayStart) await bootAgain(scope, withdrawn);
}

/** Only the job that follows a restart of the service `mayStart` the guest. Other jobs rely on its state. */
export async function concludeRevert(scope: Scope, { mayStart }: { mayStart: boolean }): Promise<void> {
  const { books, domain } = scope;
  await withdrawLegacyRevert(scope);
  const revert = books.of(domain).reverting;
  const { run } = domain;
  if (!revert || run?.cleanup) return;
  if (!run) return concludeStopped(scope, revert, mayStart);
  if (run.identity.token === revert.before.run?.token) {
    // A guest that had already been told to end does not answer, and its revert goes on when it is gone.
    await run.guest.monitor.execute("query-status");
    return books.update(domain, { reverting: undefined });
  }
  if (revert.phase !== "applied") {
    await undoRevert(scope);
    return;
  }
  await commitRevert(scope, revert);
  if (run.status.state !== DomainState.PAUSED || run.status.reason !== PausedReason.STARTING_UP) return;
  await resume(run, RunningReason.FROM_SNAPSHOT, ResumedDetail.FROM_SNAPSHOT);
  // A guest that had been resumed before the crash does not say so again.
  enterState(scope.domains, domain, run, DomainState.RUNNING, RunningReason.FROM_SNAPSHOT);
}
