import { join } from "node:path";
import type { RunningService, ServiceContext } from "@virtbus/bus";
import { isPrivileged } from "@virtbus/host";
import { type HookSettings, Hooks, Resources } from "@virtbus/lifecycle";
import { bind, ErrorOrigin, FilterBindings, Filters, NetworkPorts, Networks, Plugs } from "@virtbus/protocol";
import { Bindings } from "./filters/bindings.js";
import { FilterTable } from "./filters/filter-table.js";
import { bindingHandlers, filterHandlers } from "./filters/handlers.js";
import { FilterLibrary } from "./filters/library.js";
import { Firewall } from "./firewall/firewall.js";
import { OtherFirewalls } from "./firewall/other-firewalls.js";
import { defineDefaultOnFirstRun } from "./networks/default-network.js";
import { networkHandlers } from "./networks/handlers.js";
import { NetworkHooks } from "./networks/hooks.js";
import { VirtualNetworks } from "./networks/virtual-networks.js";
import { plugHandlers, portHandlers } from "./ports/handlers.js";
import { Ports } from "./ports/ports.js";

export async function startNetworkDriver(
  context: ServiceContext,
  settings: HookSettings = {},
): Promise<RunningService> {
  const { bus, layout, log } = context;
  const firewall: Firewall = new Firewall(bus.host, log, () => others.reopen());
  const others = new OtherFirewalls(firewall, log);
  const hooks = new NetworkHooks(new Hooks("network", context, settings));
  const driver = new VirtualNetworks(context, firewall, others, hooks);
  const networks = new Resources(driver, context);
  const library = new FilterLibrary(join(layout.state, "filters"), log);
  const bindings = new Bindings(
    join(layout.run, "networks", "bindings"),
    library,
    new FilterTable(firewall),
    log,
  );
  const ports = new Ports(context, { networks, driver, hooks, bindings, firewall });
  driver.onUp = (network) => ports.reattach(network);
  driver.usersOf = ({ name }) => ports.onNetwork(name).map(({ owner }) => owner.name);

  await networks.recover();
  driver.serviceIsStarting = false;
  await bindings.recover();
  await ports.recover();
  // A user without root could never start it.
  if (isPrivileged()) await defineDefaultOnFirstRun(networks, layout);

  const responder = await bus.serve("network-driver", {
    origin: ErrorOrigin.NETWORK,
    bindings: [
      ...bind(Networks, networkHandlers({ networks, driver, ports, hooks })),
      ...bind(NetworkPorts, portHandlers(networks, ports)),
      ...bind(Plugs, plugHandlers(ports)),
      ...bind(Filters, filterHandlers(library, bindings)),
      ...bind(FilterBindings, bindingHandlers(bindings)),
    ],
  });
  return {
    async stop() {
      await responder.close();
      for (const part of [ports, bindings, firewall]) part.close();
      driver.detach();
    },
  };
}
