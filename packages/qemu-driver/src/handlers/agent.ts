import type { Devices } from "@virtbus/conf";
import type { Domains, Run } from "@virtbus/lifecycle";
import {
  type DomainAgent,
  type DomainRef,
  type Handlers,
  hasFlag,
  isVirtError,
  SetTimeFlag,
  virtError,
} from "@virtbus/protocol";
import * as v from "valibot";
import { timeoutMsOf } from "../agent/agent.js";
import { agentOf, freeze, thaw } from "../agent/freezing.js";
import { type Place, reportedFilesystems, targetAt } from "../agent/storage.js";
import type { QemuGuest } from "../guest/guest.js";
import { compact } from "../qmp/json.js";

/** Our name for a disk that the guest describes, or failing that the guest's own. */
function diskName(devices: Devices, place: Place): string | [] {
  return targetAt(devices, place) ?? place.dev?.replace(/^\/dev\/|\d+$/g, "") ?? [];
}

/** These go to the agent's own queue, so a guest that ignores them holds up no change to its domain. */
export function agentHandlers(domains: Domains<QemuGuest>): Handlers<typeof DomainAgent, unknown> {
  const runOf = (dom: DomainRef): Run<QemuGuest> => domains.registry.get(dom).requireRun();

  return {
    domainFSFreeze: async ({ dom, mountpoints }) => ({ count: await freeze(runOf(dom), mountpoints) }),

    async domainFSThaw({ dom, mountpoints }) {
      if (mountpoints.length > 0)
        throw virtError("ARGUMENT_UNSUPPORTED", "specifying mountpoints is not supported");
      return { count: await thaw(runOf(dom)) };
    },

    async domainGetFSInfo({ dom }) {
      const { devices } = domains.guest(dom).definition;
      const found = await reportedFilesystems(agentOf(runOf(dom)));
      const filesystems = found.map(({ name, mountpoint, type, disk }) => ({
        ...{ name, mountpoint, type },
        disks: disk.flatMap((one) => diskName(devices, one)),
      }));
      return { filesystems, count: filesystems.length };
    },

    async domainGetTime({ dom }) {
      const nanoseconds = BigInt(
        await agentOf(runOf(dom)).execute(
          "guest-get-time",
          undefined,
          v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(2 ** 63)),
        ),
      );
      return { seconds: nanoseconds / 1_000_000_000n, nanoseconds: Number(nanoseconds % 1_000_000_000n) };
    },

    async domainSetTime({ dom, seconds, nanoseconds, flags }) {
      // Written by hand, because JSON.stringify has no 64-bit numbers.
      const args = hasFlag(flags, SetTimeFlag.SYNC)
        ? "{}"
        : `{"time":${seconds * 1_000_000_000n + BigInt(nanoseconds)}}`;
      await agentOf(runOf(dom)).passThrough(`{"execute":"guest-set-time","arguments":${args}}`);
    },

    async domainQemuAgentCommand({ dom, command, timeout }) {
      const timeoutMs = timeoutMsOf(timeout);
      const agent = agentOf(runOf(dom));
      await domains.taint(runOf(dom), "custom guest agent control commands issued");
      try {
        return { text: compact(await agent.passThrough(command, timeoutMs)) };
      } catch (error) {
        if (timeout === 0 && isVirtError(error, "AGENT_UNRESPONSIVE")) return {};
        throw error;
      }
    },
  };
}
