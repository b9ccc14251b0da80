import type { CallContext, RunningService, ServiceContext } from "@virtbus/bus";
import { hostNameOf } from "@virtbus/host";
import {
  type AnyCall,
  type Binding,
  bind,
  DomainConsoles,
  DomainDefinitions,
  DomainDevices,
  DomainFiles,
  DomainFitting,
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
import { missingOnHost, obstacle } from "./obstacles.js";
import { powerHandlers } from "./power.js";
import { autostartDomains, recoverDomains } from "./recovery.js";
import { savingHandlers } from "./saving.js";
import { statisticsHandlers } from "./statistics.js";

/** Has the first call, whichever it is, run `wake`, and all calls wait for that. */
function waking(bindings: Binding<CallContext>[], wake: () => Promise<void>): Binding<CallContext>[] {
  let awake: Promise<void> | undefined;
  return bindings.map((binding) => ({
    ...binding,
    async handle(request, context) {
      awake ??= wake();
      await awake;
      return binding.handle(request, context);
    },
  }));
}

/**
 * Serves a hypervisor's domains on the bus: the calls that hypervisors share, but for those it is
 * `without`, and its `own`, which may take the place of shared ones. With `onFirstCall`
 * it does not beat until then, so no replica asks for its records before a client does.
 */
export async function serveDomains(
  domains: Domains,
  { bus, layout }: ServiceContext,
  own: {
    bindings: Binding<CallContext>[];
    origin: number;
    without?: AnyCall[];
    onFirstCall?: () => Promise<void>;
  },
): Promise<RunningService> {
  const { feed, registry } = domains;
  await recoverDomains(domains);
  const marked = registry.all().filter((domain) => domain.autostart && !domain.run);
  const { onFirstCall } = own;
  const bindings = [
    ...bind(Node, { ...nodeHandlers, connectGetHostname: () => ({ text: hostNameOf(layout) }) }),
    ...bind(DomainFitting, {
      async domainGetObstacles({ xml, bringsDisks }) {
        const definition = await domains.accept(xml);
        const missing = domains.hypervisor.surroundings
          ? []
          : await missingOnHost(bus, definition, (disk) => bringsDisks && !disk.readonly);
        return { obstacles: [...(await obstacle(() => domains.hypervisor.check(definition))), ...missing] };
      },
    }),
    ...bind(DomainReplication, {
      listDomainRecords: () => ({
        position: feed.position,
        records: registry.all().map(({ record }) => record),
      }),
    }),
    ...bind(DomainFiles, { domainListFileUses: async () => ({ uses: await domains.fileUses.list() }) }),
    ...bind(DomainDefinitions, definitionHandlers(domains)),
    ...bind(DomainPower, powerHandlers(domains)),
    ...bind(DomainSaving, savingHandlers(domains)),
    ...bind(DomainStatistics, statisticsHandlers(domains)),
    ...bind(DomainConsoles, consoleHandlers(domains)),
    ...bind(DomainNetworking, networkingHandlers(domains)),
    ...bind(DomainDevices, deviceHandlers(domains)),
    ...own.bindings,
  ].filter(({ call }) => !own.without?.includes(call));
  const responder = await bus.serve(domains.service, {
    origin: own.origin,
    position: () => feed.position,
    bindings: onFirstCall
      ? waking(bindings, () => onFirstCall().then(() => feed.startHeartbeat()))
      : bindings,
  });
  if (!onFirstCall) feed.startHeartbeat();
  domains.fileUses.recover();
  const autostarted = domains.surroundings.oncePerBoot(() => autostartDomains(domains, marked));
  domains.inBackground("autostart", autostarted);
  return {
    async stop() {
      await responder.close();
      await domains.close();
    },
  };
}
