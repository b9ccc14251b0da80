import { randomUUID } from "node:crypto";
import type { FleetStore } from "@virtbus/bus";
import { HA_LOCKSPACE } from "@virtbus/protocol";
import * as v from "valibot";
import { describe, Held, Owner } from "../resources.js";
import { changeEntry, excludes, Guest, guestKey, type Holder, leaseKey, Wanted } from "./entries.js";

export const Hold = v.object({ ...Held.entries, key: v.string(), part: v.boolean(), shared: v.boolean() });
export type Hold = v.InferOutput<typeof Hold>;

/** All that one run may have in the store. It is on disk first, and outlasts a reboot, so that none is left there. */
export const TenancyRecord = v.object({
  owner: Owner,
  holds: v.array(Hold),
  follows: v.optional(v.string()),
  /** The run that it followed holds nothing any more. */
  inherits: v.optional(v.boolean()),
  /** How it is to be started again, or that it is not. */
  guard: v.optional(v.union([Guest, v.literal("retired")])),
});
export type TenancyRecord = v.InferOutput<typeof TenancyRecord>;

export interface Conflict {
  hold: Hold;
  /** Missing if the lease was broken, and nobody has taken it. */
  rival?: Holder;
  broken: boolean;
}

export function lossReason(name: string, { hold, rival }: Conflict): string {
  const how = rival ? `host '${rival.hostName}' holds it for '${rival.owner.name}'` : "it was broken";
  return `'${name}' has lost its lease on ${describe(hold)}: ${how}`;
}

export interface Tenant {
  store: FleetStore;
  host: string;
  hostName: string;
  leaseMs: number;
}

export const isGuarded = ({ lockspace }: Pick<Held, "lockspace">): boolean => lockspace === HA_LOCKSPACE;

/** One run's part of the store. */
export class Tenancy {
  /** By key, what the store is known to have of it. */
  readonly #asserted = new Map<string, string>();
  /** What was last logged of it, so that it is said once. */
  complaint: string | undefined;

  constructor(
    private readonly tenant: Tenant,
    public record: TenancyRecord,
  ) {}

  /** After this, everything is written again. */
  doubt(): void {
    this.#asserted.clear();
  }

  /** Makes these the run's holds on a key, unless another host's stand in the way. With none, it gives the key up. */
  async assert(key: string, holds: Hold[], renew = false): Promise<Conflict | undefined> {
    const { store, host, hostName, leaseMs } = this.tenant;
    const { owner, follows, inherits } = this.record;
    const summary = JSON.stringify([holds, inherits]);
    if (!renew && this.#asserted.get(key) === summary) return undefined;
    this.#asserted.delete(key);
    const renewal = { beat: randomUUID(), ms: leaseMs };
    const holderOf = ({ name, lockspace, mode, part }: Hold): Holder => ({
      ...{ owner, host, hostName, name, lockspace, mode, part, follows },
      renewal: isGuarded({ lockspace }) ? renewal : undefined,
    });
    let conflict: Conflict | undefined;
    await changeEntry(store, leaseKey(key), (entry) => {
      const gone = [owner.token, inherits && follows];
      const others = entry.holders.filter((holder) => !gone.includes(holder.owner.token));
      const broken = entry.broken.includes(owner.token);
      conflict = holds
        .map((hold) => ({ hold, broken, rival: others.find((other) => excludes(holderOf(hold), other)) }))
        .find(({ rival }) => rival || broken);
      if (conflict) return entry;
      return {
        holders: [...others, ...holds.map(holderOf)],
        broken: entry.broken.filter((token) => token !== owner.token),
      };
    });
    if (!conflict) this.#asserted.set(key, summary);
    return conflict;
  }

  /** A guest that has been started elsewhere since is not this run's to retire. */
  async assertGuard(holdsLease: boolean): Promise<void> {
    const { owner, guard, holds } = this.record;
    if (!guard || (guard !== "retired" && !holdsLease)) return;
    const keys = holds.filter((hold) => !isGuarded(hold) && !hold.part).map(({ key }) => key);
    const value = guard === "retired" ? undefined : JSON.stringify({ ...guard, keys, token: owner.token });
    if (this.#asserted.get("guard") === (value ?? "")) return;
    await this.tenant.store.update(
      guestKey(owner.uuid),
      (text) => value ?? (text && v.parse(Wanted, JSON.parse(text)).token !== owner.token ? text : undefined),
    );
    this.#asserted.set("guard", value ?? "");
  }
}
