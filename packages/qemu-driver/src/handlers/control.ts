import type { DomainDefinition } from "@virtbus/conf";
import { changeDomain, type Domains } from "@virtbus/lifecycle";
import {
  ControlError,
  ControlState,
  type DomainControl,
  type Handlers,
  JobOperation,
  virtError,
} from "@virtbus/protocol";
import { rebootAction } from "../command-line/machine.js";
import { checkActions } from "../defaults.js";
import { measureDirtyRate } from "../guest/dirty-rate.js";
import type { QemuGuest } from "../guest/guest.js";
import { ioThreadChange } from "../tuning/io-threads.js";

/** All in the order of libvirt's numbers. */
const EVENTS = ["poweroff", "reboot", "crash"] as const;
const STOP_ACTIONS = ["destroy", "restart", "rename-restart", "preserve"] as const;
const ACTIONS = [...STOP_ACTIONS, "coredump-destroy", "coredump-restart"] as const;

function actionChange(event: number, action: number): Partial<DomainDefinition> {
  const [name, onCrash, onStop] = [EVENTS[event], ACTIONS[action], STOP_ACTIONS[action]];
  if (!name) throw virtError("INVALID_ARG", `invalid lifecycle type '${event}'`);
  if (!onCrash) throw virtError("INVALID_ARG", `invalid lifecycle action '${action}'`);
  if (name === "crash") return { onCrash };
  if (!onStop)
    throw virtError("CONFIG_UNSUPPORTED", `Lifecycle event '${name}' doesn't support '${onCrash}' action`);
  return name === "reboot" ? { onReboot: onStop } : { onPoweroff: onStop };
}

export function controlHandlers(domains: Domains<QemuGuest>): Handlers<typeof DomainControl, unknown> {
  return {
    domainGetControlInfo({ dom }) {
      const { guest, job } = domains.registry.get(dom).requireRun();
      const { isClosed, waitedMs } = guest.monitor;
      if (isClosed) return { state: ControlState.ERROR, error: ControlError.MONITOR, elapsedMs: 0n };
      // A backup holds up nothing.
      const jobMs = job && job.operation !== JobOperation.BACKUP ? Date.now() - job.startedAt : undefined;
      const busy = jobMs === undefined ? ControlState.OCCUPIED : ControlState.JOB;
      const elapsedMs = jobMs ?? waitedMs;
      return {
        state: elapsedMs === undefined ? ControlState.OK : busy,
        error: ControlError.NONE,
        elapsedMs: BigInt(Math.max(0, Math.round(elapsedMs ?? 0))),
      };
    },

    domainGetSecurityLabelList({ dom }) {
      const given = domains.registry.get(dom).run?.guest.definition.securityLabels;
      const labels = (given ? ["none", "dac"] : []).map((model) => ({
        label: given?.find((one) => one.model === model)?.label ?? "",
        enforcing: false,
      }));
      return { labels, count: labels.length };
    },

    domainSetLifecycleAction({ dom, event, action, flags }) {
      const change = actionChange(event, action);
      return changeDomain(domains, dom, flags, "set lifecycle action", {
        config: (definition) => void Object.assign(definition, change),
        async live({ guest: { definition, monitor } }) {
          const changed = { ...definition, ...change };
          checkActions(changed);
          await monitor.execute("set-action", { reboot: rebootAction(changed) });
          Object.assign(definition, change);
        },
      });
    },

    domainSetIOThreadParams: ({ dom, id, params, flags }) =>
      changeDomain(domains, dom, flags, "tune I/O thread", ioThreadChange(id, params, domains.log)),

    domainStartDirtyRateCalc: ({ dom, seconds, flags }) =>
      domains.changeRun(dom, "measure dirty rate", async (run) => {
        await measureDirtyRate(run.guest, seconds, flags);
        await domains.storeRun(run);
      }),
  };
}
