import type { FleetStore, Logger } from "@virtbus/bus";
import { type GuardedGuest, HA_LOCKSPACE, LockMode } from "@virtbus/protocol";
import * as v from "valibot";
import { resolveResource } from "../resources.js";
import { now } from "./deadlines.js";
import { evict, leaseKey, readEntry, Wanted } from "./entries.js";

/** Beyond the lease's length: for clocks that differ in rate, and for a killed process to finish its writes. */
const marginOf = (leaseMs: number): number => Math.max(2000, leaseMs / 3);

/**
 * Finds the highly available guests that nobody runs. No clocks are compared: a lease that we have seen
 * unchanged for its whole length was last renewed before that, so its holder has stopped the guest.
 */
export class Orphanage {
  /** When each beat was first seen. */
  #seen = new Map<string, number>();
  #epoch: string | undefined;

  constructor(
    private readonly store: FleetStore,
    private readonly log: Logger,
  ) {}

  async list(): Promise<GuardedGuest[]> {
    const epoch = await this.store.epoch();
    // A store that lost renewals may show an old beat again.
    const before = epoch === this.#epoch ? this.#seen : new Map<string, number>();
    const [seen, orphans] = [new Map<string, number>(), [] as GuardedGuest[]];
    for (const key of await this.store.keys("guest")) {
      const uuid = key.slice(key.indexOf(".") + 1);
      const { id } = await resolveResource({ name: uuid, lockspace: HA_LOCKSPACE, mode: LockMode.EXCLUSIVE });
      const asked = now();
      const { holders } = await readEntry(this.store, leaseKey(id));
      let living = holders.length;
      for (const { owner, hostName, renewal } of holders) {
        if (!renewal) continue;
        const since = before.get(renewal.beat) ?? now();
        seen.set(renewal.beat, since);
        if (asked - since < renewal.ms + marginOf(renewal.ms) || (await this.store.epoch()) !== epoch)
          continue;
        this.log.warn(`the lease of '${owner.name}' on host '${hostName}' has run out`);
        await evict(this.store, owner.token, false);
        living--;
      }
      // Read after the lease, since a guest that is to stay off is retired before its lease goes.
      const wanted = living === 0 && (await this.store.get(key)).value;
      if (wanted) orphans.push(v.parse(Wanted, JSON.parse(wanted)));
    }
    [this.#seen, this.#epoch] = [seen, epoch];
    return orphans;
  }
}
