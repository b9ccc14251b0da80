import type { Domain, Run } from "./domain.js";
import type { Guest } from "./hypervisor.js";

/** A hypervisor's migrations, as far as the shared lifecycle must heed them. */
export interface Migrations<G extends Guest = Guest> {
  /** Brings one that an adopted guest was in to its end. It is called within a job, before anything else is done to the guest. */
  conclude(domain: Domain<G>, run: Run<G>): Promise<void>;
  /** Every guest has been adopted, or cleaned up after. */
  recovered(): void;
}
