import { isAlive } from "@virtbus/host";
import { Deadline, expiryReason, kill } from "../fleet/deadlines.js";
import { lossReason, Tenancy, type Tenant } from "../fleet/tenancy.js";
import type { GuestLease, RenewerReport } from "./messages.js";

/** Keeps one highly available guest's lease alive, and kills the guest when the lease is lost. */
export class Renewal {
  readonly deadline: Deadline;
  readonly #tenancy: Tenancy;
  #renewing: Promise<void> | undefined;
  /** Why the guest must not run, once that is so. */
  #lost: string | undefined;
  #ended = false;

  constructor(
    private readonly tenant: Tenant,
    folder: string,
    private readonly lease: GuestLease,
    private readonly report: (report: RenewerReport) => void,
  ) {
    const { owner, follows, holds } = lease;
    this.deadline = new Deadline(folder, owner.token, tenant.leaseMs);
    this.#tenancy = new Tenancy(tenant, { owner, follows, holds });
  }

  /** Call it several times in each period of renewal. */
  tick(): void {
    if (this.#ended) return;
    const { owner } = this.lease;
    const { process } = this.deadline;
    if (this.deadline.hasPassed) this.#lost ??= expiryReason(owner.name, this.tenant.leaseMs);
    if (this.#lost) {
      if (!process) return;
      kill(process);
      this.#ended = true;
      this.report({ kind: "fenced", owner, why: this.#lost });
    } else if (process && !isAlive(process)) {
      // The lease of a guest that has crashed must run out, also while lockd cannot give it back.
      this.#ended = true;
    } else if (!this.#renewing && this.deadline.isDue(1)) {
      // One that fails is tried again at the next tick, until the deadline.
      this.#renewing = this.#renew()
        .catch(() => {})
        .finally(() => {
          this.#renewing = undefined;
        });
    }
  }

  /** Resolves once no renewal is under way. */
  async end(): Promise<void> {
    this.#ended = true;
    await this.#renewing;
  }

  async #renew(): Promise<void> {
    const { owner, key, holds } = this.lease;
    const extend = this.deadline.renewing();
    const conflict = await this.#tenancy.assert(key, holds, true);
    if (conflict) {
      this.#lost ??= lossReason(owner.name, conflict);
      this.tick();
      return;
    }
    extend();
    if (!this.deadline.process) this.report({ kind: "renewed", token: owner.token, at: this.deadline.at });
  }
}
