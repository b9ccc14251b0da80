import { join } from "node:path";
import type { RunningService, ServiceContext } from "@virtbus/bus";
import { isPrivileged } from "@virtbus/host";
import { JobQueue, oncePerBoot } from "@virtbus/lifecycle";
import { bind, ErrorOrigin, HostInterfaces, messageOf } from "@virtbus/protocol";
import { DhcpClients } from "./dhcp-clients.js";
import { interfaceHandlers } from "./handlers.js";
import { Interfaces } from "./interfaces.js";
import { Journal } from "./journal.js";
import { HostLinks } from "./links/host-links.js";
import { Upkeep } from "./upkeep.js";

const UPKEEP_INTERVAL_MS = 2000;

export async function startInterfaceDriver(context: ServiceContext): Promise<RunningService> {
  const { bus, layout, log } = context;
  const run = join(layout.run, "interfaces");
  const dhcp = new DhcpClients(
    {
      run: join(run, "dhcp"),
      leases: join(layout.state, "interfaces/leases"),
      log: join(layout.log, "dhcp"),
    },
    log,
  );
  const links = new HostLinks(dhcp);
  const journal = new Journal(links, context);
  const interfaces = new Interfaces(links, journal);
  const jobs = new JobQueue();
  let timer: NodeJS.Timeout | undefined;

  if (isPrivileged()) {
    const upkeep = new Upkeep(interfaces, dhcp, log);
    const look = async (): Promise<void> => {
      if (!jobs.busy)
        await jobs.run("upkeep", () => upkeep.look()).catch((error) => log.error(messageOf(error)));
    };
    await journal.recover();
    // Before the service is ready, since networks and guests that start next may need these bridges.
    await oncePerBoot(run, () => upkeep.boot());
    await look();
    timer = setInterval(look, UPKEEP_INTERVAL_MS);
  }

  const responder = await bus.serve("interface-driver", {
    origin: ErrorOrigin.INTERFACE,
    bindings: bind(HostInterfaces, interfaceHandlers(interfaces, journal, jobs)),
  });
  return {
    stop() {
      clearInterval(timer);
      return responder.close();
    },
  };
}
