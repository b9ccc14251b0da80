import { randomUUID } from "node:crypto";
import { type DomainDefinition, domainXml, requireSameHardware } from "@virtbus/conf";
import { Rollback, requireNotInLibvirtd, unlessAborted } from "@virtbus/host";
import type { LearntAddress } from "@virtbus/protocol";
import {
  DomainState,
  hasFlag,
  isVirtError,
  Lifecycle,
  PausedReason,
  ResumedDetail,
  RunningReason,
  ShutoffReason,
  StartedDetail,
  StartFlag,
  SuspendedDetail,
  virtError,
} from "@virtbus/protocol";
import { type Domain, Run } from "./domain.js";
import { type Domains, lifecycleNotice } from "./domains.js";
import { requireSafeOutputs } from "./file-uses/overwrites.js";
import { onGuestEvent } from "./guest-events.js";
import { requireResponsiveMounts } from "./host-paths.js";
import type { Guest } from "./hypervisor.js";
import type { SavedGuest } from "./save-image.js";
import { ENDINGS, endRun, releaseRun, resume } from "./transitions.js";

export interface StartOptions<G extends Guest = Guest> {
  paused: boolean;
  /** Saved memory to go on from. */
  image?: SavedGuest;
  bypassCache?: boolean;
  resetNvram?: boolean;
  /** For a start that reverts to a snapshot: gives the paused guest its memory, unless `image` does. */
  revert?(guest: G): Promise<void>;
  /** For a start that could be aborted before it began. */
  starting?: AbortController;
  /** For a guest that is migrating here. It stays paused, without its memory. */
  incoming?: { token: string; follows: string; addresses: LearntAddress[] };
  /** The run that has ended, if clients are to see this start as its reboot. */
  succeeds?: Run;
}

/** The part of a start that first touches the definition's paths. It only reads, so a destroy need not wait for it. */
async function inspectStorage(domains: Domains, live: DomainDefinition): Promise<void> {
  const { hypervisor } = domains;
  await hypervisor.resolveStorage?.(live);
  if (hypervisor.surroundings) return;
  await requireResponsiveMounts(live);
  await requireSafeOutputs(domains, live);
}

/** Brings a paused guest into being, with its status on disk. If it fails, nothing is left of the attempt. */
async function launch(
  domains: Domains,
  domain: Domain,
  definition: DomainDefinition,
  options: StartOptions,
): Promise<Run> {
  const { hypervisor, hooks, locks, plugs, statuses } = domains;
  const identity = { name: domain.name, uuid: domain.uuid, token: options.incoming?.token ?? randomUUID() };
  const id = ++domains.lastId;
  const { starting = new AbortController() } = options;
  await using undo = new Rollback(domains.log);
  domain.starting = starting;
  undo.add(() => {
    domain.starting = undefined;
    domain.shutoffReason = starting.signal.aborted ? ShutoffReason.DESTROYED : ShutoffReason.FAILED;
    domains.announce(domain);
  });

  domainXml.requireModelled(definition);
  requireNotInLibvirtd(hypervisor.name, domain);
  const live = { ...definition, id };
  const hook = (operation: string): Promise<void> =>
    hooks.require([identity.name, operation, "begin"], () => domainXml.format(live), starting.signal);
  await domains.debts.settle(identity.uuid);
  await statuses.write(identity.uuid, {
    name: identity.name,
    token: identity.token,
    xml: domainXml.format(definition),
  });
  const keepsLeases = options.image !== undefined || options.revert !== undefined;
  undo.add(() => releaseRun(domains, domain, identity, live, { ...ENDINGS.failed, keepsLeases }));

  await hook("prepare");
  const links = await plugs.plug(live, options.incoming?.addresses);
  await hook("start");
  await unlessAborted(inspectStorage(domains, live), starting.signal);
  await locks.acquire(identity, live, options.incoming?.follows);
  await domains.history?.beforeLaunch(domain, live);
  const memory = options.image?.file;
  const guest = await hypervisor.launch({
    identity,
    definition: live,
    links,
    memory,
    resetNvram: options.resetNvram,
    incoming: options.incoming !== undefined,
    signal: starting.signal,
  });
  undo.add(() => guest.terminate(false));
  await locks.bind(identity, guest.process);
  await options.revert?.(guest);
  live.id = guest.id ?? id;
  if (options.bypassCache) await memory?.dropFromCache();

  const restored = options.image !== undefined;
  const pausedReason = options.revert
    ? PausedReason.FROM_SNAPSHOT
    : restored || options.incoming
      ? PausedReason.MIGRATION
      : PausedReason.USER;
  const run = new Run(identity, guest, {
    id: live.id,
    state: DomainState.PAUSED,
    reason: options.paused ? pausedReason : PausedReason.STARTING_UP,
    rebooting: false,
    updated: options.succeeds?.status.updated ?? false,
    taints: definition.qemuCommandLine ? ["custom configuration parameters specified"] : [],
  });
  run.incoming = options.incoming !== undefined;
  await domains.storeRun(run);

  starting.signal.throwIfAborted();
  undo.keep();
  domain.starting = undefined;
  return run;
}

/** Once the guest runs, its disks no longer fit memory that was saved earlier. */
export async function discardManagedSave(domains: Domains, domain: Domain): Promise<void> {
  if (!domain.managedSave) return;
  await domains.managedSaves.remove(domain.uuid);
  domain.managedSave = false;
}

/** Starts a domain that is not running. Call it within a job. */
export async function startDomain<G extends Guest>(
  domains: Domains<G>,
  domain: Domain<G>,
  definition: DomainDefinition,
  options: StartOptions<G>,
): Promise<void> {
  if (domain.run) throw virtError("OPERATION_INVALID", `domain '${domain.name}' is already active`);
  await launchAndBoot(domains, domain, definition, options);
}

/** Discards the managed save before `begin` lets the guest run, and brings it back if the hypervisor refuses that. */
async function spendManagedSave(
  domains: Domains,
  domain: Domain,
  run: Run,
  begin: () => Promise<void>,
): Promise<void> {
  await using withdrawn = await domains.managedSaves.withdraw?.(domain.uuid);
  try {
    await discardManagedSave(domains, domain);
    await begin();
  } catch (error) {
    // After a timeout, or QEMU's exit, nobody knows whether the guest has run.
    const mayHaveRun = isVirtError(error, "OPERATION_TIMEOUT") || isVirtError(error, "OPERATION_FAILED");
    if (withdrawn && !mayHaveRun && run.status.state === DomainState.PAUSED) {
      await withdrawn.putBack();
      domain.managedSave = true;
    }
    throw error;
  }
}

/** Tells clients of a guest that was launched, and lets it run unless it is to stay paused. */
async function boot(domains: Domains, domain: Domain, run: Run, options: StartOptions): Promise<void> {
  // The events are in libvirt's order, in which a boot resumes before it has started.
  const [startedDetail, pausedDetail, runningReason] = options.revert
    ? [StartedDetail.FROM_SNAPSHOT, SuspendedDetail.FROM_SNAPSHOT, RunningReason.FROM_SNAPSHOT]
    : options.image
      ? [StartedDetail.RESTORED, SuspendedDetail.RESTORED, RunningReason.RESTORED]
      : [StartedDetail.BOOTED, SuspendedDetail.PAUSED, RunningReason.BOOTED];
  const started = lifecycleNotice(Lifecycle.STARTED, startedDetail);
  if (options.incoming) {
    domains.announce(domain, lifecycleNotice(Lifecycle.STARTED, StartedDetail.MIGRATED));
  } else if (options.paused) {
    domains.announce(domain, started, lifecycleNotice(Lifecycle.SUSPENDED, pausedDetail));
  } else if (runningReason !== RunningReason.BOOTED) {
    domains.announce(domain, started);
    await resume(run, runningReason, ResumedDetail.FROM_SNAPSHOT);
  } else {
    await resume(run, RunningReason.BOOTED);
    domains.announce(domain, options.succeeds ? { reboot: {} } : started);
  }
}

export async function launchAndBoot(
  domains: Domains,
  domain: Domain,
  definition: DomainDefinition,
  options: StartOptions,
): Promise<void> {
  const run = await launch(domains, domain, definition, options);
  domain.run = run;
  run.guest.listen((event) => onGuestEvent(domains, domain, run, event));
  domains.history?.follow(domain, run);
  domains.hotplug?.follow(domain, run);

  await using undo = new Rollback(domains.log);
  undo.add(() => endRun(domains, domain, run, ENDINGS.failed));
  const startedHook = (): Promise<void> =>
    domains.hooks.require([domain.name, "started", "begin"], () => run.live.xml);
  if (domain.managedSave) {
    // The hook can fail the start, which must not cost the saved memory.
    await startedHook();
    await spendManagedSave(domains, domain, run, () => boot(domains, domain, run, options));
  } else {
    await boot(domains, domain, run, options);
    await startedHook();
  }
  for (const { action, detail } of run.guest.auditNotes?.("start") ?? [])
    domains.audit(domain, action, { detail });
  undo.keep();
}

/** The restore hook may change what is on the host's side of a saved definition. */
export async function afterRestoreHook(domains: Domains, saved: DomainDefinition): Promise<DomainDefinition> {
  const xml = domainXml.format(saved);
  const filtered = await domains.hooks.filter([saved.name, "restore", "begin"], xml);
  if (filtered === xml) return saved;
  const changed = await domains.accept(filtered);
  requireSameHardware(saved, changed);
  return changed;
}

/** Starts a domain from its stored definition, or from its managed save. Call it within a job. */
export async function startDefined(domains: Domains, domain: Domain, flags: number): Promise<void> {
  if (domain.run) throw virtError("OPERATION_INVALID", "domain is already running");
  await domains.history?.settle(domain);
  const paused = hasFlag(flags, StartFlag.PAUSED);
  if (!domain.managedSave || hasFlag(flags, StartFlag.FORCE_BOOT)) {
    return startDomain(domains, domain, await domains.accept(domain.current.xml), {
      paused,
      resetNvram: hasFlag(flags, StartFlag.RESET_NVRAM),
    });
  }
  await using image = await domains.managedSaves.open(domain.uuid, "read");
  await startDomain(domains, domain, await afterRestoreHook(domains, await domains.accept(image.saved.xml)), {
    paused: paused || !image.saved.running,
    image,
    bypassCache: hasFlag(flags, StartFlag.BYPASS_CACHE),
  });
}
