import { join } from "node:path";
import { PARTIAL, userFiles } from "@virtbus/host";
import {
  CrashedDetail,
  CrashedReason,
  DomainState,
  Lifecycle,
  messageOf,
  RunningReason,
  ShutdownDetail,
  ShutdownReason,
} from "@virtbus/protocol";
import type { Domain, Run } from "./domain.js";
import { type Domains, lifecycleNotice } from "./domains.js";
import type { ExitCause, GuestEvent } from "./hypervisor.js";
import { comesBack, endingBy, relaunch } from "./relaunch.js";
import { onSlept, onWoke } from "./sleep.js";
import { ENDINGS, endRun, enterState, onExited, onPaused, onResumed, resume } from "./transitions.js";

async function restart(domains: Domains, run: Run, reason: number): Promise<void> {
  await run.guest.reset();
  await resume(run, reason);
  run.status.rebooting = false;
  await domains.storeRun(run);
}

function onShutdown(domains: Domains, domain: Domain, run: Run, by: "guest" | "host"): void {
  if (by === "guest" && (run.status.rebooting || run.guest.definition.onPoweroff === "restart")) {
    domains.react(domain, run, "reboot", () => restart(domains, run, RunningReason.BOOTED));
    return;
  }
  const notice = lifecycleNotice(
    Lifecycle.SHUTDOWN,
    by === "guest" ? ShutdownDetail.GUEST : ShutdownDetail.HOST,
  );
  const ours = run.ending !== undefined;
  // Only a destroy says more than the "stopped" that follows.
  if (ours && run.ending !== ENDINGS.destroyed) return;
  enterState(domains, domain, run, DomainState.SHUTDOWN, ShutdownReason.UNKNOWN, notice);
  if (!ours)
    domains.inBackground(`shutdown of '${domain.name}'`, endRun(domains, domain, run, ENDINGS.shutdown));
}

/** Only the latest dump of a domain is kept, or one that panics at every boot would fill the disk. */
async function dumpCore(domains: Domains, domain: Domain, run: Run): Promise<void> {
  const path = join(domains.directory, "dump", `${domain.uuid}.core`);
  try {
    await userFiles.mkdir(join(domains.directory, "dump"), { recursive: true, mode: 0o700 });
    await using file = await userFiles.open(path + PARTIAL, "w", 0o600);
    await run.guest.dumpCore(file);
    await file.sync();
    await userFiles.renameDurably(path + PARTIAL, path);
    domains.audit(domain, "core dump", { detail: path });
  } catch (error) {
    await userFiles.rm(path + PARTIAL, { force: true });
    domains.audit(domain, "core dump", { error: messageOf(error) });
  }
}

function onWatchdog(domains: Domains, domain: Domain, run: Run): void {
  if (!run.guest.definition.devices.watchdogs?.some(({ action }) => action === "dump")) return;
  domains.react(domain, run, "watchdog dump", async () => {
    await dumpCore(domains, domain, run);
    await resume(run, RunningReason.UNPAUSED);
  });
}

function onPanicked(domains: Domains, domain: Domain, run: Run): void {
  const action = run.guest.definition.onCrash;
  if (run.status.state !== DomainState.CRASHED) {
    const notice = lifecycleNotice(Lifecycle.CRASHED, CrashedDetail.PANICKED);
    enterState(domains, domain, run, DomainState.CRASHED, CrashedReason.PANICKED, notice);
  }
  domains.react(domain, run, `on_crash ${action}`, async () => {
    if (action.startsWith("coredump-")) await dumpCore(domains, domain, run);
    if (action.endsWith("destroy")) await endRun(domains, domain, run, ENDINGS.panicked);
    if (action.endsWith("restart")) await restart(domains, run, RunningReason.CRASHED);
  });
}

function onEnded(domains: Domains, domain: Domain, run: Run, cause: ExitCause | undefined): Promise<void> {
  const { identity, guest, ending } = run;
  if (cause && !ending && comesBack(guest.definition, cause))
    return relaunch(domains, domain, identity, guest.definition, cause);
  run.ending ??= cause && endingBy(cause);
  return onExited(domains, domain, run);
}

/** For each run that `storeLatest` is storing, whether it has changed again meanwhile. */
const changedAgain = new WeakMap<Run, boolean>();

/** A guest can change its devices faster than a disk can sync, so one store waits at most. */
function storeLatest(domains: Domains, domain: Domain, run: Run): void {
  const isStoring = changedAgain.has(run);
  changedAgain.set(run, true);
  if (isStoring) return;
  const store = async (): Promise<void> => {
    try {
      while (changedAgain.get(run)) {
        changedAgain.set(run, false);
        await domains.storeRun(run);
      }
    } finally {
      changedAgain.delete(run);
    }
  };
  domains.inBackground(`storing the state of '${domain.name}'`, store());
}

/** Every change of a running domain's state comes through here, whoever caused it. */
export function onGuestEvent(domains: Domains, domain: Domain, run: Run, event: GuestEvent): void {
  if (run.cleanup) return;
  switch (event.kind) {
    case "paused":
      onPaused(domains, domain, run, event.cause);
      if (event.cause === "watchdog") onWatchdog(domains, domain, run);
      break;
    case "resumed":
      onResumed(domains, domain, run, event.boots);
      break;
    case "shutdown":
      onShutdown(domains, domain, run, event.by);
      break;
    case "panicked":
      onPanicked(domains, domain, run);
      break;
    case "slept":
      onSlept(domains, domain, run, event.to);
      break;
    case "woke":
      onWoke(domains, domain, run);
      break;
    case "exited":
      domains.inBackground(`cleanup of '${domain.name}'`, onEnded(domains, domain, run, event.cause));
      break;
    case "changed":
      run.refresh();
      storeLatest(domains, domain, run);
      domains.announce(domain, ...event.notices);
      break;
    case "notice":
      domains.feed.publish({ events: [{ dom: domain.ref, ...event.notice }] });
      break;
    default:
      event satisfies never;
  }
}
