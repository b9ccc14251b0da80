import type { CallContext, RunningService, ServiceContext } from "@virtbus/bus";
import {
  type AnyCall,
  type Binding,
  bind,
  DomainConsoles,
  DomainDefinitions,
  DomainDevices,
  DomainNetworking,
  DomainPower,
  DomainReplication,
  DomainSaving,
  DomainStatistics,
  Node,
} from "@virtbus/protocol";
import { nodeHandlers } from "../node.js";
import { consoleHandlers } from "./consoles.js";
import { definitionHandlers } from "./definitions.js";
import { deviceHandlers } from "./devices.js";
import type { Domains } from "./domains.js";
import { networkingHandlers } from "./networking.js";
import { powerHandlers } from "./power.js";
import { autostartDomains, recoverDomains } from "./recovery.js";
import { savingHandlers } from "./saving.js";
import { statisticsHandlers } from "./statistics.js";

/**
 * Serves a hypervisor's domains on the bus: the calls that hypervisors share, but for those it is
 * `without`, and its `own`, which may take the place of shared ones.
 */
export async function serveDomains(
  domains: Domains,
  { bus }: ServiceContext,
  own: { bindings: Binding<CallContext>[]; origin: number; without?: AnyCall[] },
): Promise<RunningService> {
  const { feed, registry } = domains;
  await recoverDomains(domains);
  const marked = registry.all().filter((domain) => domain.autostart && !domain.run);
  const responder = await bus.serve(domains.service, {
    origin: own.origin,
    position: () => feed.position,
    bindings: [
      ...bind(Node, nodeHandlers),
      ...bind(DomainReplication, {
        listDomainRecords: () => ({
          position: feed.position,
          records: registry.all().map(({ record }) => record),
        }),
      }),
      ...bind(DomainDefinitions, definitionHandlers(domains)),
      ...bind(DomainPower, powerHandlers(domains)),
      ...bind(DomainSaving, savingHandlers(domains)),
      ...bind(DomainStatistics, statisticsHandlers(domains)),
      ...bind(DomainConsoles, consoleHandlers(domains)),
      ...bind(DomainNetworking, networkingHandlers(domains)),
      ...bind(DomainDevices, deviceHandlers(domains)),
      ...own.bindings,
    ].filter(({ call }) => !own.without?.includes(call)),
  });
  feed.startHeartbeat();
  const autostarted = domains.surroundings.oncePerBoot(() => autostartDomains(domains, marked));
  domains.inBackground("autostart", autostarted);
  return {
    async stop() {
      await responder.close();
      await domains.close();
    },
  };
}
