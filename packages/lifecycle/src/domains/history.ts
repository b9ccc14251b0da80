import type { DomainDefinition } from "@virtbus/conf";
import type { Domain, Run } from "./domain.js";
import type { Guest } from "./hypervisor.js";

/** A hypervisor's snapshots, checkpoints and work on disks, as far as the shared lifecycle must heed them. */
export interface History<G extends Guest = Guest> {
  counts(uuid: string): { snapshots: number; checkpoints: number };
  /** Finishes or undoes a change that was cut short. It is called within a job. */
  settle(domain: Domain<G>): Promise<void>;
  /** A guest is about to write to the disks of this definition. */
  beforeLaunch(domain: Domain<G>, live: DomainDefinition): Promise<void>;
  /** The run is now the domain's, whether it was started or adopted. */
  follow(domain: Domain<G>, run: Run<G>): void;
  /** Refuses while work on its disks would be lost with the process. */
  requireIdle(run: Run<G>): void;
  /** Drops what is recorded of the domain, and leaves its disks as they are. */
  forget(uuid: string): Promise<void>;
}
