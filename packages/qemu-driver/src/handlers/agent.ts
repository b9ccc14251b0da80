import type { Disk } from "@virtbus/conf";
import type { Domains } from "@virtbus/lifecycle";
import {
  type DomainAgent,
  type DomainRef,
  DomainState,
  type Handlers,
  hasFlag,
  isVirtError,
  SetTimeFlag,
  virtError,
} from "@virtbus/protocol";
import * as v from "valibot";
import { AGENT_TIMEOUT_MS, type Agent } from "../agent/agent.js";
import { Count } from "../agent/reports.js";
import type { QemuGuest } from "../guest/guest.js";
import { compact } from "../qmp/lines.js";
import { LONG_TIMEOUT_MS } from "../qmp/monitor.js";

/** A freeze first writes out all that the guest has cached. */
const FREEZE_TIMEOUT_MS = 540_000;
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
  function agentOf(dom: DomainRef): Agent {
    const { guest, status } = domains.registry.get(dom).requireRun();
    if (status.state !== DomainState.RUNNING) throw virtError("OPERATION_INVALID", "domain is not running");
    return guest.agent;
  }

  return {
    async domainFSFreeze({ dom, mountpoints }) {
      const [command, args] =
        mountpoints.length > 0 ? ["guest-fsfreeze-freeze-list", { mountpoints }] : ["guest-fsfreeze-freeze"];
      return { count: await agentOf(dom).execute(command, args, Count, FREEZE_TIMEOUT_MS) };
    },

    async domainFSThaw({ dom, mountpoints }) {
      if (mountpoints.length > 0)
        throw virtError("ARGUMENT_UNSUPPORTED", "specifying mountpoints is not supported");
      return { count: await agentOf(dom).execute("guest-fsfreeze-thaw", undefined, Count) };
    },

    async domainGetFSInfo({ dom }) {
      const { disks } = domains.guest(dom).definition.devices;
      const found = await agentOf(dom).execute("guest-get-fsinfo", undefined, Filesystems);
      const filesystems = found.map(({ disk, ...rest }) => ({
        ...rest,
        disks: disk.flatMap((one) => diskName(disks, one)),
      }));
      return { filesystems, count: filesystems.length };
    },

    async domainGetTime({ dom }) {
      const nanoseconds = BigInt(
        await agentOf(dom).execute(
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
      await agentOf(dom).passThrough(`{"execute":"guest-set-time","arguments":${args}}`, AGENT_TIMEOUT_MS);
    },

    async domainQemuAgentCommand({ dom, command, timeout }) {
      const timeoutMs = TIMEOUTS[timeout] ?? Math.min(timeout * 1000, LONG_TIMEOUT_MS);
      if (timeoutMs < 0)
        throw virtError("INVALID_ARG", `guest agent timeout '${timeout}' is less than the minimum '-2'`);
      const agent = agentOf(dom);
      await domains.taint(
        domains.registry.get(dom).requireRun(),
        "custom guest agent control commands issued",
      );
      try {
        return { text: compact(await agent.passThrough(command, timeoutMs)) };
      } catch (error) {
        if (timeout === 0 && isVirtError(error, "AGENT_UNRESPONSIVE")) return {};
        throw error;
      }
    },
  };
}
