import type { SomeDevice } from "@virtbus/conf";
import type { Domain, Run } from "./domain.js";
import type { Guest } from "./hypervisor.js";

/** A hypervisor's changes to the devices of a guest that runs. All but `follow` are called within a job. */
export interface Hotplug<G extends Guest = Guest> {
  /** A failure leaves nothing behind. */
  attach(domain: Domain<G>, given: SomeDevice): Promise<void>;
  /** `found` is of the live definition, where it stays until the guest lets go of it. */
  detach(domain: Domain<G>, found: SomeDevice): Promise<void>;
  update(domain: Domain<G>, found: SomeDevice, changed: SomeDevice, force: boolean): Promise<void>;
  /** Makes exactly these the guest's vCPUs. */
  setVcpus(domain: Domain<G>, ids: number[]): Promise<void>;
  /** The run is now the domain's, whether it was started or adopted. */
  follow(domain: Domain<G>, run: Run<G>): void;
  /** Catches up with what the guest did, or a crash cut short, while the service was away. */
  recover(domain: Domain<G>): Promise<void>;
}
