import { once } from "node:events";
import type { Domains } from "@virtbus/lifecycle";
import { type GuestSleep, type Handlers, SleepTarget, virtError } from "@virtbus/protocol";
import { agentOf } from "../agent/freezing.js";
import type { QemuGuest } from "../guest/guest.js";
import { isFragile } from "../hotplug/vcpus.js";

const FALLING_ASLEEP_MS = 60_000;

const COMMANDS: Record<number, string> = {
  [SleepTarget.MEMORY]: "guest-suspend-ram",
  [SleepTarget.DISK]: "guest-suspend-disk",
  [SleepTarget.HYBRID]: "guest-suspend-hybrid",
};

async function requireAbility(guest: QemuGuest, target: number): Promise<void> {
  const { pm } = guest.definition;
  if (target === SleepTarget.DISK) {
    if (pm?.suspendToDisk === false)
      throw virtError("INTERNAL_ERROR", "S4 state is disabled for this domain");
    return;
  }
  if (pm?.suspendToMemory === false)
    throw virtError("INTERNAL_ERROR", "S3 state is disabled for this domain");
  if (isFragile(guest))
    throw virtError(
      "OPERATION_UNSUPPORTED",
      "without KVM, QEMU crashes on waking once a vCPU has been unplugged",
    );
  if (!(await guest.monitor.execute("query-current-machine"))["wakeup-suspend-support"])
    throw virtError("OPERATION_UNSUPPORTED", "Domain does not have suspend support");
}

export function sleepHandlers(domains: Domains<QemuGuest>): Handlers<typeof GuestSleep, unknown> {
  return {
    async domainPMSuspendForDuration({ dom, target, seconds }) {
      const command = COMMANDS[target];
      if (!command) throw virtError("INVALID_ARG", `Unknown suspend target: ${target}`);
      if (seconds > 0n)
        throw virtError("ARGUMENT_UNSUPPORTED", "Duration not supported: a guest sleeps until woken");
      const run = domains.registry.get(dom).requireRun();
      const agent = agentOf(run);
      await requireAbility(run.guest, target);
      // The agent says nothing if the guest's kernel then refuses, so only QEMU's word counts.
      const signal = AbortSignal.timeout(FALLING_ASLEEP_MS);
      const asleep = once(run.guest.power, "down", { signal }).catch(() => {
        throw virtError("OPERATION_TIMEOUT", `the guest is still awake after ${FALLING_ASLEEP_MS / 1000} s`);
      });
      await Promise.all([asleep, agent.depart(command)]);
    },

    domainPMWakeup: ({ dom }) =>
      domains.changeRun(dom, "wake", async ({ guest: { monitor } }) => {
        await monitor.execute("system_wakeup");
        // QEMU wakes the guest, and says so, only after it has answered.
        await monitor.execute("query-status");
      }),
  };
}
