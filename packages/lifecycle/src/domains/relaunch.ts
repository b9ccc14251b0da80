import { setTimeout as sleep } from "node:timers/promises";
import { type DomainDefinition, withoutRunState } from "@virtbus/conf";
import { Lifecycle, messageOf, ShutoffReason, StoppedDetail } from "@virtbus/protocol";
import type { Domain, Ending } from "./domain.js";
import { type Domains, lifecycleNotice } from "./domains.js";
import type { ExitCause, RunIdentity } from "./hypervisor.js";
import { launchAndBoot } from "./start.js";
import { ENDINGS, releaseRun } from "./transitions.js";

/** Or a guest that ends as soon as it starts would keep the host busy. */
const BREATHER_MS = 1000;

export function endingBy(cause: ExitCause): Ending {
  return cause === "crash" ? ENDINGS.crashed : ENDINGS.shutdown;
}

export function comesBack({ onPoweroff, onReboot, onCrash }: DomainDefinition, cause: ExitCause): boolean {
  return { shutdown: onPoweroff, reboot: onReboot, crash: onCrash }[cause] === "restart";
}

/**
 * For a guest whose process ends when it reboots: a new run takes the old one's place, under the
 * same definition. Clients see a reboot, and a stop only if the new run fails or is destroyed.
 */
export function relaunch(
  domains: Domains,
  domain: Domain,
  identity: RunIdentity,
  live: DomainDefinition,
  cause: ExitCause,
): Promise<void> {
  const [before, starting] = [domain.run, new AbortController()];
  domain.starting = starting;
  // Outside the queue, since the job at its head may be waiting for this.
  const released = releaseRun(domains, domain, identity, live, { ...endingBy(cause), word: cause });
  if (before) before.cleanup = released;
  const job = async (): Promise<void> => {
    try {
      await released;
      domains.audit(domain, "stopped", { detail: cause });
      if (before?.ending) starting.abort();
      starting.signal.throwIfAborted();
      if (cause !== "reboot") await sleep(BREATHER_MS, undefined, { signal: starting.signal });
      await launchAndBoot(domains, domain, withoutRunState(live), {
        paused: false,
        starting,
        succeeds: before,
      });
    } catch (error) {
      if (!starting.signal.aborted) domains.audit(domain, "restart", { error: messageOf(error) });
      domain.starting = undefined;
      // A run that got as far as being the domain's has told of its own end.
      if (domain.run !== before) return;
      const destroyed = starting.signal.aborted;
      domain.run = undefined;
      domain.shutoffReason = destroyed ? ShutoffReason.DESTROYED : ShutoffReason.FAILED;
      domains.announce(
        domain,
        lifecycleNotice(Lifecycle.STOPPED, destroyed ? StoppedDetail.DESTROYED : StoppedDetail.FAILED),
      );
    }
  };
  return domain.jobs
    .run("restart", job, Number.POSITIVE_INFINITY)
    .finally(() => domains.registry.sweep(domain));
}
