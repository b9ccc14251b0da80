// biome-ignore lint/style/noRestrictedImports: only /proc and /sys
import { existsSync } from "node:fs";
import { release } from "node:os";
import { formatCapabilities } from "@virtbus/conf";
import { describeMachineAndPages, onlineCpus, toProcessRef } from "@virtbus/host";
import type { Domains } from "@virtbus/lifecycle";
import { Capabilities, type Containers, type Handlers, virtError } from "@virtbus/protocol";
import type { Container } from "./container/container.js";
import { runnableArches, runtimePath } from "./defaults.js";

/** In the order in which a client enters them. Once in the last, it has no right to one that is shared with the host. */
const NAMESPACES = ["cgroup", "ipc", "uts", "net", "pid", "mnt", "user"];
const LAST_SIGNAL = 64;

const { connectGetType, connectGetVersion, connectGetMaxVcpus, connectGetCapabilities } = Capabilities;
export const CAPABILITY_CALLS = {
  connectGetType,
  connectGetVersion,
  connectGetMaxVcpus,
  connectGetCapabilities,
};

export function capabilityHandlers(hostUuid: string): Handlers<typeof CAPABILITY_CALLS, unknown> {
  return {
    connectGetType: () => ({ text: "LXC" }),

    // The kernel is the hypervisor.
    connectGetVersion() {
      const [major = 0, minor = 0, patch = 0] = release().match(/\d+/g)?.map(Number) ?? [];
      return { version: BigInt(major * 1_000_000 + minor * 1000 + Math.min(patch, 999)) };
    },

    connectGetMaxVcpus: () => ({ count: onlineCpus().length }),

    connectGetCapabilities() {
      const guests = runnableArches().map((arch) => ({
        ...{ arch, osType: "exe" as const, wordSize: arch === "i686" ? 32 : 64 },
        ...{ emulator: runtimePath(), machines: [], domainTypes: ["lxc"] },
      }));
      return {
        xml: formatCapabilities(
          { ...describeMachineAndPages(), uuid: hostUuid, cpuModel: undefined },
          guests,
        ),
      };
    },
  };
}

export function containerHandlers(domains: Domains<Container>): Handlers<typeof Containers, unknown> {
  return {
    domainLxcOpenNamespace: ({ dom }) => ({
      descriptors: {
        process: toProcessRef(domains.guest(dom).process),
        files: NAMESPACES.map((name) => `ns/${name}`).filter((file) => existsSync(`/proc/self/${file}`)),
      },
    }),

    domainSendProcessSignal({ dom, pid, signal }) {
      if (signal > LAST_SIGNAL) throw virtError("INVALID_ARG", `signum value ${signal} is out of range`);
      domains.guest(dom).signal(Number(pid), signal);
    },
  };
}
