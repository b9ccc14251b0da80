import { withDeadline } from "@virtbus/host";
import {
  CreateFlag,
  checkFlags,
  DestroyFlag,
  type DomainFlagsRequest,
  DomainPower,
  DomainState,
  type Handlers,
  hasFlag,
  PausedReason,
  RunningReason,
  ShutdownFlag,
  virtError,
} from "@virtbus/protocol";
import type { Run } from "./domain.js";
import type { Domains } from "./domains.js";
import { startDefined, startDomain } from "./start.js";
import { ENDINGS, endRun, enterState, pause, resume } from "./transitions.js";

/** How long a destroy waits for the start that it aborted. One that is stuck on storage undoes itself later. */
const ABORTED_START_WAIT_MS = 10_000;

export function powerHandlers(domains: Domains): Handlers<typeof DomainPower, unknown> {
  const { registry } = domains;

  /** The guest itself remembers whether it runs, so a full disk loses only the reason. `enterState` has logged that. */
  const storeState = (run: Run): Promise<void> => domains.storeRun(run).catch(() => {});

  const requestStop = (goal: "shutdown" | "reboot", { dom, flags }: DomainFlagsRequest): Promise<void> => {
    const { ACPI, AGENT, INITCTL, SIGNAL } = ShutdownFlag;
    const call = goal === "reboot" ? DomainPower.domainReboot : DomainPower.domainShutdownFlags;
    checkFlags(call, { flags }, domains.hypervisor.runsContainers ? INITCTL | SIGNAL : ACPI | AGENT);
    return domains.changeRun(dom, goal, async (run) => {
      if (run.status.state !== DomainState.RUNNING)
        throw virtError("OPERATION_INVALID", "domain is not running");
      const setRebooting = async (rebooting: boolean): Promise<void> => {
        if (run.status.rebooting === rebooting) return;
        run.status.rebooting = rebooting;
        await domains.storeRun(run);
      };
      // A guest may have ignored an earlier reboot, which must not turn this shutdown into one.
      await setRebooting(false);
      const comesBack = goal === "reboot" && run.guest.definition.onReboot === "restart";
      await run.guest.requestStop(goal, flags, () => setRebooting(comesBack));
    });
  };

  return {
    async domainCreateXML({ xml, flags }) {
      const definition = await domains.accept(xml, hasFlag(flags, CreateFlag.VALIDATE));
      return registry.introduce(definition, "create", async (domain) => {
        await startDomain(domains, domain, definition, {
          paused: hasFlag(flags, CreateFlag.PAUSED),
          resetNvram: hasFlag(flags, CreateFlag.RESET_NVRAM),
        });
        return { dom: domain.ref };
      });
    },

    domainCreateWithFlags: ({ dom, flags }) =>
      registry.change(dom, "start", async (domain) => {
        await startDefined(domains, domain, flags);
        return { dom: domain.ref };
      }),

    domainShutdownFlags: (request) => requestStop("shutdown", request),

    domainReboot: (request) => requestStop("reboot", request),

    domainReset: ({ dom }) =>
      domains.changeRun(dom, "reset", async (run, domain) => {
        await run.guest.reset();
        run.status.rebooting = false;
        const { state, reason } = run.status;
        if (state === DomainState.CRASHED)
          enterState(domains, domain, run, DomainState.PAUSED, PausedReason.CRASHED);
        else if (state === DomainState.PM_SUSPENDED)
          enterState(domains, domain, run, DomainState.PAUSED, PausedReason.UNKNOWN);
        else enterState(domains, domain, run, state, reason);
      }),

    async domainDestroyFlags({ dom, flags }) {
      const domain = registry.get(dom);
      if (domain.starting) {
        domain.starting.abort(virtError("OPERATION_ABORTED", "the domain was destroyed while it started"));
        const undone = registry.change(dom, "destroy", async () => {});
        return withDeadline(undone, ABORTED_START_WAIT_MS, () => {});
      }
      await endRun(
        domains,
        domain,
        domain.requireRun(),
        ENDINGS.destroyed,
        hasFlag(flags, DestroyFlag.GRACEFUL),
      );
    },

    domainSuspend: ({ dom }) =>
      registry.get(dom).run?.job?.suspend?.() ??
      domains.changeRun(dom, "suspend", async (run) => {
        await pause(run, PausedReason.USER);
        await storeState(run);
      }),

    domainResume: ({ dom }) =>
      domains.changeRun(dom, "resume", async (run) => {
        if (run.status.state === DomainState.RUNNING)
          throw virtError("OPERATION_INVALID", "domain is already running");
        await resume(run, RunningReason.UNPAUSED);
        await storeState(run);
      }),
  };
}
