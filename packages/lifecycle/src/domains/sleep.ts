/** A guest that has suspended itself to memory, and wakes by itself or when a client says. */
import { DomainState, Lifecycle, RunningReason, SleepDetail, StartedDetail } from "@virtbus/protocol";
import type { Domain, Run } from "./domain.js";
import { type Domains, lifecycleNotice } from "./domains.js";
import { enterState } from "./transitions.js";

/** libvirt has no reason for this state but "unknown". */
const NO_REASON = 0;

export function onSlept(domains: Domains, domain: Domain, run: Run, to: "memory" | "disk"): void {
  const detail = to === "disk" ? SleepDetail.DISK : SleepDetail.MEMORY;
  const notices = [
    to === "disk" ? { pmSuspendDisk: { reason: NO_REASON } } : { pmSuspend: { reason: NO_REASON } },
    lifecycleNotice(Lifecycle.PM_SUSPENDED, detail),
  ];
  const { state, reason } = run.status;
  // One that has written itself to its disk powers off next, and its state follows that.
  if (to === "disk") enterState(domains, domain, run, state, reason, ...notices);
  else if (state !== DomainState.PM_SUSPENDED)
    enterState(domains, domain, run, DomainState.PM_SUSPENDED, NO_REASON, ...notices);
}

export function onWoke(domains: Domains, domain: Domain, run: Run): void {
  const notices = [
    { pmWakeup: { reason: NO_REASON } },
    lifecycleNotice(Lifecycle.STARTED, StartedDetail.WAKEUP),
  ];
  enterState(domains, domain, run, DomainState.RUNNING, RunningReason.WAKEUP, ...notices);
}
