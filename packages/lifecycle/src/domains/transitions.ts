import { type DomainDefinition, domainXml } from "@virtbus/conf";
import {
  DomainState,
  Lifecycle,
  PausedReason,
  ResumedDetail,
  RunningReason,
  ShutoffReason,
  StoppedDetail,
  SuspendedDetail,
  virtError,
} from "@virtbus/protocol";
import type { Domain, Ending, Run } from "./domain.js";
import { type Domains, lifecycleNotice } from "./domains.js";
import type { Notice, PauseCause, RunIdentity } from "./hypervisor.js";

export const ENDINGS = {
  shutdown: { reason: ShutoffReason.SHUTDOWN, detail: StoppedDetail.SHUTDOWN, word: "shutdown" },
  destroyed: { reason: ShutoffReason.DESTROYED, detail: StoppedDetail.DESTROYED, word: "destroyed" },
  saved: { reason: ShutoffReason.SAVED, detail: StoppedDetail.SAVED, word: "saved", keepsLeases: true },
  migrated: { reason: ShutoffReason.MIGRATED, detail: StoppedDetail.MIGRATED, word: "migrated" },
  snapshot: {
    reason: ShutoffReason.FROM_SNAPSHOT,
    detail: StoppedDetail.FROM_SNAPSHOT,
    word: "from-snapshot",
    keepsLeases: true,
  },
  failed: { reason: ShutoffReason.FAILED, detail: StoppedDetail.FAILED, word: "failed" },
  /** The guest's kernel panicked. */
  panicked: { reason: ShutoffReason.CRASHED, detail: StoppedDetail.CRASHED, word: "crashed" },
  /** The process died. */
  crashed: { reason: ShutoffReason.CRASHED, detail: StoppedDetail.FAILED, word: "crashed" },
  hostRebooted: { reason: ShutoffReason.UNKNOWN, detail: StoppedDetail.FAILED, word: "unknown" },
} as const satisfies Record<string, Ending>;

const PAUSES = {
  "io-error": { reason: PausedReason.IO_ERROR, detail: SuspendedDetail.IO_ERROR },
  watchdog: { reason: PausedReason.WATCHDOG, detail: SuspendedDetail.WATCHDOG },
};

/** The state can be seen on the guest again after a crash, so nothing waits for it to be on disk. */
export function enterState(
  domains: Domains,
  domain: Domain,
  run: Run,
  state: number,
  reason: number,
  ...notices: Notice[]
): void {
  Object.assign(run.status, { state, reason });
  domains.inBackground(`storing the state of '${domain.name}'`, domains.storeRun(run));
  domains.announce(domain, ...notices);
}

async function causing(run: Run, reason: number, detail: number, action: () => Promise<void>): Promise<void> {
  run.requireAwake();
  run.expected = { reason, detail };
  await action().finally(() => {
    run.expected = undefined;
  });
}

export function pause(run: Run, reason: number): Promise<void> {
  return causing(run, reason, SuspendedDetail.PAUSED, () => run.guest.pause());
}

export function resume(run: Run, reason: number, detail: number = ResumedDetail.UNPAUSED): Promise<void> {
  return causing(run, reason, detail, () => run.guest.resume());
}

export function onPaused(domains: Domains, domain: Domain, run: Run, cause: PauseCause | undefined): void {
  if (run.status.state !== DomainState.RUNNING) return;
  const { reason, detail } = cause
    ? PAUSES[cause]
    : (run.expected ?? { reason: PausedReason.UNKNOWN, detail: SuspendedDetail.PAUSED });
  enterState(domains, domain, run, DomainState.PAUSED, reason, lifecycleNotice(Lifecycle.SUSPENDED, detail));
}

export function onResumed(domains: Domains, domain: Domain, run: Run, boots = false): void {
  if (run.status.state === DomainState.RUNNING) return;
  const { reason, detail } = run.expected ?? {
    reason: RunningReason.UNPAUSED,
    detail: ResumedDetail.UNPAUSED,
  };
  const unseen = boots && run.status.reason === PausedReason.STARTING_UP;
  enterState(
    domains,
    domain,
    run,
    DomainState.RUNNING,
    reason,
    ...(unseen ? [] : [lifecycleNotice(Lifecycle.RESUMED, detail)]),
  );
}

/** A guest that goes on from saved memory does not ask for an address, so its old one must stay its own. */
function keepsLeases(domains: Domains, domain: Domain, ending: Ending): boolean {
  const hasSnapshots = domain.config && (domains.history?.counts(domain.uuid).snapshots ?? 0) > 0;
  return Boolean(ending.keepsLeases || domain.managedSave || hasSnapshots);
}

/**
 * Gives back all that a run held, however far it got. From a step that fails it goes on later, and
 * until then the status stays, for the next start of the service.
 */
export async function releaseRun(
  domains: Domains,
  domain: Domain,
  identity: RunIdentity,
  definition: DomainDefinition,
  ending: Ending,
  lastStep?: () => Promise<void>,
): Promise<void> {
  const { hypervisor, hooks, locks, plugs, statuses } = domains;
  const xml = (): string => domainXml.format({ ...definition, id: undefined });
  const steps = [
    () => hypervisor.release(identity, ending.word),
    () => locks.release(identity),
    () => hooks.notify([identity.name, "stopped", "end"], xml),
    () => plugs.unplug(definition, keepsLeases(domains, domain, ending)),
    async () => lastStep?.(),
    () => statuses.remove(identity.uuid),
  ];
  const goOn = async (): Promise<void> => {
    for (; steps[0]; steps.shift()) await steps[0]();
  };
  await goOn().catch((error: unknown) =>
    domains.debts.owe(identity.uuid, `clean up after '${identity.name}'`, error, goOn),
  );
  await hooks.notify([identity.name, "release", "end"], xml);
}

/** Says that the domain has stopped only when its run is released, so that it can start again at once. */
export async function conclude(
  domains: Domains,
  domain: Domain,
  identity: RunIdentity,
  definition: DomainDefinition,
  ending: Ending,
  lastStep?: () => Promise<void>,
): Promise<void> {
  await releaseRun(domains, domain, identity, definition, ending, lastStep);
  domain.run = undefined;
  domain.shutoffReason = ending.reason;
  domains.announce(domain, lifecycleNotice(Lifecycle.STOPPED, ending.detail));
  domains.audit(domain, "stopped", { detail: ending.word });
  domains.registry.sweep(domain);
}

export function onExited(domains: Domains, domain: Domain, run: Run): Promise<void> {
  run.job?.abort.abort(virtError("OPERATION_FAILED", "domain is no longer running"));
  run.cleanup ??= conclude(
    domains,
    domain,
    run.identity,
    run.guest.definition,
    run.ending ?? ENDINGS.crashed,
  );
  return run.cleanup;
}

/** Ends the process and cleans up. It does not wait in the domain's queue, so a stuck job cannot hold it up. */
export async function endRun(
  domains: Domains,
  domain: Domain,
  run: Run,
  ending: Ending,
  gently = false,
): Promise<void> {
  run.ending ??= ending;
  // One that has moved is guarded by its new host, and one that crashed is to come back.
  if (ending !== ENDINGS.migrated && ending !== ENDINGS.panicked) await domains.availability.retire(run);
  await run.guest.terminate(gently);
  await onExited(domains, domain, run);
}
