import type { Run } from "@virtbus/lifecycle";
import { DomainState, virtError } from "@virtbus/protocol";
import type { QemuGuest } from "../guest/guest.js";
import type { Agent } from "./agent.js";
import { Count } from "./reports.js";

/** A freeze first writes out all that the guest has cached. */
const FREEZE_TIMEOUT_MS = 540_000;

/** A guest that does not run would only let the call time out. */
export function agentOf({ guest, status }: Run<QemuGuest>): Agent {
  if (status.state !== DomainState.RUNNING) throw virtError("OPERATION_INVALID", "domain is not running");
  return guest.agent;
}

/** These return the number of file systems. Without mount points, all are frozen. */
export async function freeze(run: Run<QemuGuest>, mountpoints: string[] = []): Promise<number> {
  const [command, args] =
    mountpoints.length > 0 ? ["guest-fsfreeze-freeze-list", { mountpoints }] : ["guest-fsfreeze-freeze"];
  return agentOf(run).execute(command, args, Count, FREEZE_TIMEOUT_MS);
}

export async function thaw(run: Run<QemuGuest>): Promise<number> {
  return agentOf(run).execute("guest-fsfreeze-thaw", undefined, Count);
}
