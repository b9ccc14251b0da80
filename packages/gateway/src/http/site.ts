import type { Bus, Logger } from "@virtbus/bus";
import type { Gatekeeper } from "../access/gatekeeper.js";
import type { Addressing } from "../fleet/addressing.js";
import type { Fleet } from "../fleet/fleet.js";
import type { FlowControl } from "../flow-control/flow-control.js";
import type { DomainReplica } from "../replica.js";
import type { Router } from "../router.js";

/** The parts of the gateway that HTTP stands on. */
export interface Site {
  bus: Bus;
  log: Logger;
  router: Router;
  gatekeeper: Gatekeeper;
  flowControl: FlowControl;
  addressing: Addressing;
  fleet: Fleet;
  /** Our own host's, by URI scheme. */
  hypervisors: Map<string, DomainReplica>;
}
