import type { RunningService, ServiceContext } from "@virtbus/bus";
import { serveDomains, tuningHandlers } from "@virtbus/lifecycle";
import { bind, DomainSaving, DomainTuning, ErrorOrigin, Node } from "@virtbus/protocol";
import { CAPABILITY_CALLS, capabilityHandlers } from "./capabilities.js";
import { TestDomains } from "./domains.js";
import { GUEST_CALLS, guestHandlers } from "./handlers.js";
import { type HostSettings, nodeHandlers, type SimulatedHost, simulatedHost } from "./node.js";
import { addGenerated, addTestDomain } from "./population.js";

/** These take a path on the host. */
const WITHOUT = [
  DomainSaving.domainSaveFlags,
  DomainSaving.domainRestoreFlags,
  DomainSaving.domainSaveImageGetXMLDesc,
  DomainSaving.domainSaveImageDefineXML,
];

export interface SimulatedHostSettings extends HostSettings {
  /** How many domains it begins with. Every other one runs. */
  domains: number;
  /** What their names begin with, before a number from 1. */
  prefix: string;
}

function serve(
  context: ServiceContext,
  host: SimulatedHost,
  domains: TestDomains,
  onFirstCall?: () => Promise<void>,
): Promise<RunningService> {
  return serveDomains(domains, context, {
    onFirstCall,
    origin: ErrorOrigin.TEST,
    without: WITHOUT,
    bindings: [
      ...bind(Node, nodeHandlers(host, domains)),
      ...bind(CAPABILITY_CALLS, capabilityHandlers(host, context.bus.host)),
      ...bind(GUEST_CALLS, guestHandlers(host, domains, domains.hypervisor.saves)),
      ...bind(DomainTuning, tuningHandlers(domains)),
    ],
  });
}

/** Serves test:///default, which begins with one running domain named "test". It sleeps until its first call. */
export async function startTestDriver(
  context: ServiceContext,
  settings: HostSettings = {},
): Promise<RunningService> {
  const domains = new TestDomains(context);
  return await serve(context, simulatedHost(settings), domains, () =>
    domains.populate(() => addTestDomain(domains)),
  );
}

/** Serves one host of a simulated fleet, which is the host of `context.bus`. One process can run many. */
export async function startSimulatedHost(
  context: ServiceContext,
  settings: SimulatedHostSettings,
): Promise<RunningService> {
  const [host, domains] = [simulatedHost(settings), new TestDomains(context)];
  await domains.populate(() => addGenerated(domains, settings.prefix, settings.domains));
  return serve(context, host, domains);
}
