import { setTimeout as sleep } from "node:timers/promises";
import { type VirtError, virtError } from "@virtbus/protocol";
import type { QemuGuest } from "../guest/guest.js";
import type { Live } from "../history/scope.js";
import { PATIENT } from "../qmp/monitor.js";

const ATTEMPTS = 10;
const RETRY_MS = 200;

/** Runs a command that changes something. It cannot be taken back once it is sent, so it is waited for. */
export async function executeChange(guest: QemuGuest, command: string, args: object): Promise<void> {
  await guest.requireResponsive();
  await guest.monitor.execute(command, args, PATIENT);
}

/** For a read that only QEMU can answer, and that it has not answered in time. */
export function notAnswering({ definition }: QemuGuest): VirtError {
  return virtError("OPERATION_TIMEOUT", `the QEMU of domain '${definition.name}' does not answer`);
}

/** For a step after QEMU has acted, when it is too late for the call to fail. It is tried until it works. */
export async function nowOrLater(
  { domains, domain, run }: Live,
  what: string,
  step: () => Promise<unknown>,
): Promise<void> {
  await step().catch((error: unknown) => domains.owe(domain, run, what, error, step));
}

/** For a step after QEMU has acted that the call must wait for. A fault that passes does not fail it. */
export async function withRetries({ run }: Live, step: () => Promise<void>): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await step();
    } catch (error) {
      if (attempt === ATTEMPTS || run.guest.monitor.isClosed) throw error;
      await sleep(RETRY_MS);
    }
  }
}

export function storeRunNowOrLater(live: Live): Promise<void> {
  return nowOrLater(live, "store the block jobs", () => live.domains.storeRun(live.run));
}
