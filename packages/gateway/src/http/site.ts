import type { Bus, Logger } from "@virtbus/bus";
import type { Gatekeeper } from "../access/gatekeeper.js";
import type { DomainReplica } from "../replica.js";
import type { Router } from "../router.js";

/** The parts of the gateway that HTTP stands on. */
export interface Site {
  bus: Bus;
  log: Logger;
  router: Router;
  gatekeeper: Gatekeeper;
  /** By URI scheme. */
  hypervisors: Map<string, DomainReplica>;
}
