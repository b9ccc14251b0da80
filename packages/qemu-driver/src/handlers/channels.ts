import type { CallContext } from "@virtbus/bus";
import { AGENT_CHANNEL } from "@virtbus/conf";
import { failedTo, userFiles } from "@virtbus/host";
import { attachClient, type Domains } from "@virtbus/lifecycle";
import { ChannelFlag, type DomainChannels, type Handlers, hasFlag, virtError } from "@virtbus/protocol";
import type { QemuGuest } from "../guest/guest.js";

export function channelHandlers(domains: Domains<QemuGuest>): Handlers<typeof DomainChannels, CallContext> {
  return {
    async domainOpenChannel({ dom, name, flags }, context) {
      const run = domains.registry.get(dom).requireRun();
      const channel = run.guest.definition.devices.channels.find(
        ({ alias, target }) => name === undefined || name === alias || name === target.name,
      );
      if (!channel) throw virtError("INTERNAL_ERROR", `cannot find channel ${name ?? "<null>"}`);
      const { type, source, target, alias } = channel;
      if (type !== "unix" || !source?.path || source.mode === "connect")
        throw virtError(
          "INTERNAL_ERROR",
          `channel ${name ?? alias} is not using a UNIX socket that QEMU listens on`,
        );
      // A stream would keep our own commands from the agent, and give all its power over the guest.
      if (target.name === AGENT_CHANNEL)
        throw virtError("OPERATION_INVALID", "the guest agent's channel takes only agent commands");
      const socket = await userFiles
        .connect(source.path)
        .catch(failedTo(`Cannot connect to channel ${name ?? alias}`));
      try {
        const port = { key: source.path, open: () => socket };
        attachClient(run, port, "channel stream", hasFlag(flags, ChannelFlag.FORCE), context);
      } catch (error) {
        socket.destroy();
        throw error;
      }
    },
  };
}
