import type { Disk } from "@virtbus/conf";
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
import { AGENT_TIMEOUT_MS } from "../agent/agent.js";
import { agentOf, freeze, thaw } from "../agent/freezing.js";
import type { QemuGuest } from "../guest/guest.js";
import { compact } from "../qmp/lines.js";
import { LONG_TIMEOUT_MS } from "../qmp/monitor.js";

/** The special values of a client's time-out. */
const TIMEOUTS: Record<number, number> = { [-2]: LONG_TIMEOUT_MS, [-1]: AGENT_TIMEOUT_MS, 0: 1 };

const GuestDisk = v.object({ serial: v.optional(v.string()), dev: v.optional(v.string()) });
const Filesystems = v.array(
  v.object({ name: v.string(), mountpoint: v.string(), type: v.string(), disk: v.array(GuestDisk) }),
);

/** Our name for a disk that the guest describes. Without a serial number to go by, it is the guest's own name. */
function diskName(disks: Disk[], { serial, dev }: v.InferOutput<typeof GuestDisk>): string | [] {
  return (
    disks.find((disk) => serial && disk.serial === serial)?.target.dev ??
    dev?.replace(/^\/dev\/|\d+$/g, "") ??
    []
  );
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
      const { disks } = domains.guest(dom).definition.devices;
      const found = await agentOf(runOf(dom)).execute("guest-get-fsinfo", undefined, Filesystems);
      const filesystems = found.map(({ disk, ...rest }) => ({
        ...rest,
        disks: disk.flatMap((one) => diskName(disks, one)),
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
      await agentOf(runOf(dom)).passThrough(
        `{"execute":"guest-set-time","arguments":${args}}`,
        AGENT_TIMEOUT_MS,
      );
    },

    async domainQemuAgentCommand({ dom, command, timeout }) {
      const timeoutMs = TIMEOUTS[timeout] ?? Math.min(timeout * 1000, LONG_TIMEOUT_MS);
      if (timeoutMs < 0)
        throw virtError("INVALID_ARG", `guest agent timeout '${timeout}' is less than the minimum '-2'`);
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
