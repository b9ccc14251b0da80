import type { RunningService, ServiceContext } from "@virtbus/bus";
import {
  Domains,
  type HookSettings,
  nodeHardwareHandlers,
  serveDomains,
  tuningHandlers,
} from "@virtbus/lifecycle";
import {
  bind,
  Containers,
  DomainPower,
  DomainSaving,
  DomainStatistics,
  DomainTuning,
  ErrorOrigin,
  NodeHardware,
} from "@virtbus/protocol";
import { CAPABILITY_CALLS, capabilityHandlers, containerHandlers } from "./handlers.js";
import { Lxc } from "./hypervisor.js";

/** A container's memory cannot be saved, and it has no hardware to reset or count. */
const WITHOUT = [
  ...Object.values(DomainSaving).filter(({ name }) => /Save|Restore/.test(name)),
  DomainPower.domainReset,
  DomainStatistics.domainGetVcpus,
];

export async function startLxcDriver(
  context: ServiceContext,
  settings: HookSettings = {},
): Promise<RunningService> {
  const lxc = new Lxc(context);
  const domains = new Domains(lxc, "lxc-driver", context, settings);
  const service = await serveDomains(domains, context, {
    origin: ErrorOrigin.LXC,
    without: WITHOUT,
    bindings: [
      ...bind(CAPABILITY_CALLS, capabilityHandlers(context.bus.host)),
      ...bind(NodeHardware, nodeHardwareHandlers),
      ...bind(Containers, containerHandlers(domains)),
      ...bind(DomainTuning, tuningHandlers(domains)),
    ],
  });
  return { stop: () => service.stop().finally(() => lxc.close()) };
}
