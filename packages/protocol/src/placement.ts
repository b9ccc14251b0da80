import { virtError } from "./errors.js";
import type { Verdict } from "./generated/messages.js";

/** The hosts that can take a guest, the best first. If none can, the error gives each one's reason. */
export function willingHosts(verdicts: Verdict[], guest: string): [Verdict, ...Verdict[]] {
  const [best, ...others] = verdicts.filter(({ score }) => score !== undefined);
  if (best) return [best, ...others];
  const reasons = verdicts.map(({ name, reason }) => `\n  ${name}: ${reason}`).join("");
  throw virtError(
    "OPERATION_FAILED",
    `no host can take '${guest}'${reasons ? `:${reasons}` : ", since there is no other"}`,
  );
}

/** The lockspace in which a highly available guest holds its UUID, by a lease that must be renewed. */
export const HA_LOCKSPACE = "virtbus:ha";

/** The lockspace of the disks that QEMU reaches over the network, by their names. */
export const NETWORK_DISK_LOCKSPACE = "virtbus:network";
