import type { Domains } from "@virtbus/lifecycle";
import {
  type DomainRef,
  type GuestSystem,
  type Handlers,
  hasFlag,
  SshKeysFlag,
  UserPasswordFlag,
  virtError,
} from "@virtbus/protocol";
import * as v from "valibot";
import { type Agent, timeoutMsOf } from "../agent/agent.js";
import { agentOf } from "../agent/freezing.js";
import { guestInfo } from "../agent/guest-info.js";
import { describeVcpus, switchVcpus } from "../agent/vcpus.js";
import type { QemuGuest } from "../guest/guest.js";
import { LONG_TIMEOUT_MS } from "../qmp/monitor.js";

const Trimmed = v.object({
  paths: v.optional(v.array(v.object({ path: v.string(), error: v.optional(v.string()) })), []),
});
const Keys = v.object({ keys: v.array(v.string()) });

export function guestSystemHandlers(domains: Domains<QemuGuest>): Handlers<typeof GuestSystem, unknown> {
  const agent = (dom: DomainRef): Agent => agentOf(domains.registry.get(dom).requireRun());

  return {
    domainGetGuestInfo: async ({ dom, types }) => ({
      params: await guestInfo(agent(dom), domains.guest(dom).definition.devices, types),
    }),

    async domainFSTrim({ dom, mountpoint, minimumBytes }) {
      if (mountpoint !== undefined)
        throw virtError(
          "ARGUMENT_UNSUPPORTED",
          "Specifying mount point is not supported: the agent trims all",
        );
      const minimum = Math.min(Number(minimumBytes), Number.MAX_SAFE_INTEGER);
      const { paths } = await agent(dom).execute("guest-fstrim", { minimum }, Trimmed, LONG_TIMEOUT_MS);
      // Most guests have some file system that cannot be trimmed, so only a failure of all is one.
      if (paths.length > 0 && paths.every(({ error }) => error !== undefined))
        throw virtError("OPERATION_FAILED", paths.map(({ path, error }) => `${path}: ${error}`).join("; "));
    },

    async domainSetUserPassword({ dom, user, password, flags }) {
      if (user === undefined || password === undefined)
        throw virtError("INVALID_ARG", "a user and a password are needed");
      const args = {
        username: user,
        password: Buffer.from(password).toString("base64"),
        crypted: hasFlag(flags, UserPasswordFlag.ENCRYPTED),
      };
      await agent(dom).execute("guest-set-user-password", args, v.unknown());
    },

    domainAuthorizedSSHKeysGet: ({ dom, user }) =>
      agent(dom).execute("guest-ssh-get-authorized-keys", { username: user }, Keys),

    async domainAuthorizedSSHKeysSet({ dom, user, keys, flags }) {
      const [appends, removes] = [hasFlag(flags, SshKeysFlag.APPEND), hasFlag(flags, SshKeysFlag.REMOVE)];
      if (appends && removes)
        throw virtError("INVALID_ARG", "append and remove flags are mutually exclusive");
      const [command, more] = removes
        ? ["guest-ssh-remove-authorized-keys", {}]
        : ["guest-ssh-add-authorized-keys", { reset: !appends }];
      await agent(dom).execute(command, { username: user, keys, ...more }, v.unknown());
    },

    domainGetGuestVcpus: async ({ dom }) => ({ params: await describeVcpus(agent(dom)) }),

    async domainSetGuestVcpus({ dom, cpuList, state }) {
      if (state !== 0 && state !== 1) throw virtError("INVALID_ARG", "unsupported state value");
      await switchVcpus(agent(dom), cpuList, state === 1);
    },

    async domainAgentSetResponseTimeout({ dom, timeout }) {
      const timeoutMs = timeoutMsOf(timeout);
      const run = domains.registry.get(dom).requireRun();
      run.guest.notes.agentTimeoutMs = timeoutMs;
      await domains.storeRun(run);
      return { result: 0 };
    },
  };
}
