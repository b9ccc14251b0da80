import { setTimeout as sleep } from "node:timers/promises";
import { domainXml } from "@virtbus/conf";
import { BOOT_ID, userFiles, withDeadline } from "@virtbus/host";
import {
  DomainState,
  messageOf,
  PausedReason,
  RunningReason,
  ShutoffReason,
  virtError,
} from "@virtbus/protocol";
import { recoverChange } from "./changes.js";
import { type Domain, type Ending, parsed, Run } from "./domain.js";
import type { Domains } from "./domains.js";
import { onGuestEvent } from "./guest-events.js";
import { startPrerequisites } from "./prerequisites.js";
import type { StatusRecord } from "./records.js";
import { comesBack, endingBy, relaunch } from "./relaunch.js";
import { placeImage, type SaveStatus, undoSave } from "./save.js";
import { discardManagedSave, startDefined } from "./start.js";
import { conclude, ENDINGS, endRun, resume } from "./transitions.js";

/** How long the service waits for adopted guests to answer before it serves. A frozen one catches up later. */
const PATIENCE_MS = 2000;

/** False if the image cannot be given its name. The guest still has its memory then, and goes on. */
async function finishSave(domains: Domains, domain: Domain, save: SaveStatus): Promise<boolean> {
  try {
    await placeImage(save);
    return true;
  } catch (error) {
    domains.log.error(`the save of '${domain.name}' is undone: ${messageOf(error)}`);
    return false;
  } finally {
    domain.managedSave = domains.managedSaves.has(domain.uuid);
  }
}

/**
 * Keeps or removes the image of a guest that is gone. If that cannot be done soon, as on a mount that
 * hangs, it returns the way to try again.
 */
async function settleImage(save: SaveStatus): Promise<(() => Promise<void>) | undefined> {
  const settle = (): Promise<void> => {
    const settled = save.complete ? placeImage(save) : userFiles.rm(save.partial, { force: true });
    return withDeadline(settled, PATIENCE_MS, () => {
      throw virtError("OPERATION_TIMEOUT", `the storage of '${save.path}' does not answer`);
    });
  };
  return settle().then(
    () => undefined,
    () => settle,
  );
}

/** Brings what we believe of an adopted guest in line with the guest, and finishes what was half done. */
async function reconcile(domains: Domains, domain: Domain, run: Run): Promise<void> {
  await domains.migrations?.conclude(domain, run);
  if (run.cleanup) return;
  const { save, state, reason, rebooting } = run.status;
  if (save?.complete && (await finishSave(domains, domain, save)))
    return endRun(domains, domain, run, ENDINGS.saved);
  await discardManagedSave(domains, domain);
  if (save) await undoSave(domains, run, save);
  await domains.history
    ?.settle(domain)
    .catch((error: unknown) =>
      domains.log.error(`the disks of '${domain.name}' are not settled: ${messageOf(error)}`),
    );
  await domains.hotplug
    ?.recover(domain)
    .catch((error: unknown) =>
      domains.log.error(`the devices of '${domain.name}' are not settled: ${messageOf(error)}`),
    );
  await recoverChange(domains, domain, run).catch((error: unknown) =>
    domains.log.error(`a change to '${domain.name}' is half done: ${messageOf(error)}`),
  );
  await domains.hooks.notify([domain.name, "reconnect", "begin"], () => run.live.xml);
  const seen = await run.guest.observe();
  const startingUp = state === DomainState.PAUSED && reason === PausedReason.STARTING_UP;
  const merelyPaused = seen.kind === "paused" && !seen.cause;
  if (merelyPaused && (startingUp || (rebooting && state === DomainState.RUNNING))) {
    run.status.rebooting = false;
    await resume(run, RunningReason.BOOTED);
    return domains.storeRun(run);
  }
  run.expected =
    startingUp && seen.kind === "resumed" ? { reason: RunningReason.BOOTED, detail: 0 } : undefined;
  onGuestEvent(domains, domain, run, seen);
  run.expected = undefined;
}

function endingOf(record: StatusRecord): Ending {
  if (!record.run) return ENDINGS.failed;
  const { status, process } = record.run;
  if (status.save?.complete) return ENDINGS.saved;
  if (status.state === DomainState.SHUTDOWN) return ENDINGS.shutdown;
  return process.bootId === BOOT_ID ? ENDINGS.crashed : ENDINGS.hostRebooted;
}

async function recoverRun(domains: Domains, uuid: string, record: StatusRecord): Promise<void> {
  const identity = { name: record.name, uuid, token: record.token };
  const domain = domains.registry.find(uuid) ?? domains.registry.claim(identity);
  const save = record.run?.status.save;
  domain.managedSave = domains.managedSaves.has(domain.uuid);
  const definition = domainXml.parseStored(record.run?.xml ?? record.xml ?? "");
  const guest =
    record.run &&
    (await domains.hypervisor.adopt(identity, definition, record.run.process, record.run.notes));
  if (!record.run || !guest) {
    const settleLater = save && (await settleImage(save));
    domain.managedSave = domains.managedSaves.has(domain.uuid);
    const thisBoot = record.run?.process.bootId === BOOT_ID;
    const cause = thisBoot ? await domains.hypervisor.exitCause?.(identity) : undefined;
    if (!cause || !comesBack(definition, cause))
      return conclude(
        domains,
        domain,
        identity,
        definition,
        cause ? endingBy(cause) : endingOf(record),
        settleLater,
      );
    return domains.inBackground(
      `restart of '${domain.name}'`,
      relaunch(domains, domain, identity, definition, cause),
    );
  }
  const run = new Run(identity, guest, record.run.status);
  domain.run = run;
  domains.locks.adopt(identity, definition, guest.process);
  domains.lastId = Math.max(domains.lastId, run.status.id);
  guest.listen((event) => onGuestEvent(domains, domain, run, event));
  domains.history?.follow(domain, run);
  domains.hotplug?.follow(domain, run);
  const reconciled = domains.registry
    .change(identity, "recovery", () => reconcile(domains, domain, run))
    .catch((error: unknown) => domains.log.warn(`'${domain.name}' did not answer: ${messageOf(error)}`));
  await Promise.race([reconciled, sleep(PATIENCE_MS, undefined, { ref: false })]);
}

/** Loads the stored domains, and adopts or cleans up after those that ran. One domain's trouble does not stop the rest. */
export async function recoverDomains(domains: Domains): Promise<void> {
  const { log, registry } = domains;
  for (const [uuid, { definition, autostart }] of domains.configs.load(log)) {
    try {
      const domain = registry.claim({ name: definition.name, uuid });
      domain.config = definition;
      domain.autostart = autostart;
      domain.managedSave = domains.managedSaves.has(domain.uuid);
      if (domain.managedSave) domain.shutoffReason = ShutoffReason.SAVED;
    } catch (error) {
      log.error(`domain ${uuid} was not loaded: ${messageOf(error)}`);
    }
  }
  const runs = [...domains.statuses.load(log)].map(([uuid, record]) =>
    recoverRun(domains, uuid, record).catch((err: unknown) =>
      log.error({ err }, `'${record.name}' was not recovered`),
    ),
  );
  await Promise.all(runs);
  domains.migrations?.recovered();
  await domains.locks.recover();
}

async function autostart(domains: Domains, domain: Domain): Promise<void> {
  try {
    if (!domains.hypervisor.surroundings) await startPrerequisites(domains, parsed(domain.current));
    await domains.registry.change(domain, "autostart", async () => {
      if (!domain.run) await startDefined(domains, domain, 0);
    });
    domains.audit(domain, "autostart", {});
  } catch (error) {
    domains.log.error(`autostart of '${domain.name}' failed: ${messageOf(error)}`);
    domains.audit(domain, "autostart", { error: messageOf(error) });
  }
}

/** Starts the domains that are marked for it, one after another. One that takes long does not hold up the rest. */
export async function autostartDomains(domains: Domains, marked: Domain[]): Promise<void> {
  const starts: Promise<void>[] = [];
  for (const domain of marked) {
    const start = autostart(domains, domain);
    starts.push(start);
    await withDeadline(start, PATIENCE_MS, () => {});
  }
  await Promise.all(starts);
}
