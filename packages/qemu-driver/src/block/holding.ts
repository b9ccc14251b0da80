import { lifecycleNotice } from "@virtbus/lifecycle";
import { DomainState, Lifecycle, PausedReason, SuspendedDetail } from "@virtbus/protocol";
import { unstoredPivot } from "../guest/notes.js";
import type { Live } from "../history/scope.js";
import { PATIENT } from "../qmp/monitor.js";

/** Makes the guest run, or not, as clients believe that it does. */
export async function endHold({ domains, domain, run }: Live): Promise<void> {
  const { monitor, notes } = run.guest;
  if (!notes.held) return;
  if (unstoredPivot(notes) && run.status.state === DomainState.RUNNING) {
    Object.assign(run.status, { state: DomainState.PAUSED, reason: PausedReason.UNKNOWN });
    domains.announce(domain, lifecycleNotice(Lifecycle.SUSPENDED, SuspendedDetail.PAUSED));
  }
  await monitor.execute(run.status.state === DomainState.RUNNING ? "cont" : "stop", undefined, PATIENT);
  notes.held = undefined;
  await domains.storeRun(run);
}

async function holding(live: Live, work: () => Promise<unknown>): Promise<void> {
  live.run.guest.notes.held = true;
  try {
    await live.domains.storeRun(live.run);
    await work();
  } finally {
    await endHold(live);
  }
}

/** Pauses the guest for the moment of some work, without an event. */
export function whilePaused(live: Live, work: () => Promise<void>): Promise<void> {
  return holding(live, async () => {
    await live.run.guest.monitor.execute("stop", undefined, PATIENT);
    await work();
  });
}

/** Has QEMU write out what it holds in memory of every image, as it does at each pause. */
export async function flushImages(live: Live): Promise<void> {
  const { monitor, notes } = live.run.guest;
  if (notes.held) await monitor.execute("stop", undefined, PATIENT);
  else await whilePaused(live, async () => {});
}

/**
 * A QEMU that has saved its memory has let go of its disks, and aborts if it is asked to write to
 * them. Only a resume takes them back, so a guest that is to stay paused runs for an instant.
 */
export async function reclaimDisks(live: Live): Promise<void> {
  const { monitor } = live.run.guest;
  if ((await monitor.execute("query-status")).status !== "postmigrate") return;
  await holding(live, () => Promise.all([monitor.execute("cont"), monitor.execute("stop")]));
}
