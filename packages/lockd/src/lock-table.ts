import { randomUUID } from "node:crypto";
import type { Logger } from "@virtbus/bus";
import { BOOT_ID, isAlive, ProcessIdentity, RecordStore, Turns, WatchedProcess } from "@virtbus/host";
import { type LockOwner, type LockResource, messageOf, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { busy, conflicts, describe, Held, Owner } from "./resources.js";

const RETRY_MS = 5000;

/** All that one owner holds. */
const Claim = v.object({
  owner: Owner,
  host: v.string(),
  bootId: v.string(),
  /** Missing while the guest starts. */
  process: v.optional(ProcessIdentity),
  resources: v.array(Held),
  /** The state with which another owner may take all this over. */
  offer: v.optional(v.string()),
  /** The tokens of the owners that it took over from. */
  succeeds: v.array(v.string()),
});
export type Claim = v.InferOutput<typeof Claim>;

function stands({ bootId, process }: Claim): boolean {
  return process ? isAlive(process) : bootId === BOOT_ID;
}

/**
 * The locks of one host. Changes come one at a time and are on disk before they count, so a lockd
 * that is killed at any point never leaves two holders behind.
 */
export class LockTable {
  /** By their owners' tokens. */
  readonly #claims: Map<string, Claim>;
  readonly #watches = new Map<string, WatchedProcess>();
  readonly #store: RecordStore<Claim>;
  readonly #turns = new Turns();
  /** Is told the token of each owner whose locks have changed or gone. */
  onChange: (token: string) => void = () => {};

  constructor(
    directory: string,
    private readonly host: string,
    private readonly log: Logger,
  ) {
    this.#store = new RecordStore(directory, Claim);
    this.#claims = this.#store.load(log);
  }

  /** Lets go of what ended while lockd was away, and finishes a handover that was half done. */
  recover(): Promise<void> {
    return this.#change(async () => {
      for (const token of [...this.#claims.values()].flatMap(({ succeeds }) => succeeds))
        await this.#drop(token);
      for (const [token, claim] of this.#claims) {
        if (stands(claim)) this.#watch(claim);
        else await this.#drop(token);
      }
    });
  }

  holders(): Claim[] {
    return [...this.#claims.values()].filter(stands);
  }

  acquire(
    owner: LockOwner,
    wanted: Held[],
    process?: ProcessIdentity,
    state?: string,
    replace = false,
  ): Promise<void> {
    return this.#change(async () => {
      const own = this.standing(owner.token) ?? {
        owner,
        host: this.host,
        bootId: BOOT_ID,
        resources: [],
        succeeds: [],
      };
      const claim: Claim = { ...own, resources: replace ? [] : [...own.resources], offer: undefined };
      claim.process = process ?? claim.process;
      const giver = state === undefined ? undefined : this.holders().find(({ offer }) => offer === state);
      if (state !== undefined && !giver)
        throw virtError("OPERATION_INVALID", "the locks that were handed over are no longer on offer");
      const takesOver = giver !== undefined && giver !== own;
      if (takesOver) {
        claim.resources.push(...giver.resources);
        claim.succeeds = [...claim.succeeds, giver.owner.token];
      }
      const others = [...this.#claims.values()].filter(
        (other) => other !== giver && other.owner.token !== owner.token,
      );
      for (const resource of wanted) {
        for (const other of [...others, claim]) {
          const held = other.resources.find((one) => conflicts(one, resource));
          // The kernel is asked, since the news of a holder's end may still be on its way.
          if (held && stands(other)) throw busy(resource, held, other.owner, other.host);
        }
        claim.resources.push(resource);
      }
      await this.#put(claim);
      if (takesOver) await this.#drop(giver.owner.token);
    });
  }

  bind(owner: LockOwner, process: ProcessIdentity): Promise<void> {
    return this.#change(() => this.#put({ ...this.#require(owner), process }));
  }

  release(owner: LockOwner, given: LockResource[]): Promise<void> {
    return this.#change(() => {
      const claim = this.#require(owner);
      const resources = [...claim.resources];
      for (const resource of given) {
        const index = resources.findIndex(
          ({ name, lockspace, mode }) =>
            name === resource.name && lockspace === resource.lockspace && mode === resource.mode,
        );
        if (index < 0)
          throw virtError("OPERATION_INVALID", `'${owner.name}' does not hold ${describe(resource)}`);
        resources.splice(index, 1);
      }
      return this.#put({ ...claim, resources });
    });
  }

  releaseAll({ token }: LockOwner): Promise<void> {
    return this.#change(() => this.#drop(token));
  }

  handOver(owner: LockOwner): Promise<string> {
    return this.#change(async () => {
      const offer = randomUUID();
      await this.#put({ ...this.#require(owner), offer });
      return offer;
    });
  }

  /** Leaves every lock for the next lockd. */
  close(): Promise<void> {
    return this.#change(async () => {
      for (const watch of this.#watches.values()) watch.release();
    });
  }

  #change<T>(change: () => Promise<T>): Promise<T> {
    return this.#turns.run("table", change);
  }

  standing(token: string): Claim | undefined {
    const claim = this.#claims.get(token);
    return claim && stands(claim) ? claim : undefined;
  }

  #require({ name, token }: LockOwner): Claim {
    const claim = this.standing(token);
    if (!claim) throw virtError("OPERATION_INVALID", `'${name}' holds no locks`);
    return claim;
  }

  async #put(claim: Claim): Promise<void> {
    await this.#store.write(claim.owner.token, claim);
    this.#claims.set(claim.owner.token, claim);
    this.#watch(claim);
    this.onChange(claim.owner.token);
  }

  async #drop(token: string): Promise<void> {
    if (!this.#claims.has(token)) return;
    await this.#store.remove(token);
    this.#claims.delete(token);
    this.#watches.get(token)?.release();
    this.#watches.delete(token);
    this.onChange(token);
  }

  #watch({ owner, process }: Claim): void {
    if (!process) return;
    const watch = WatchedProcess.of(process);
    this.#watches.get(owner.token)?.release();
    if (watch) this.#watches.set(owner.token, watch);
    void Promise.resolve(watch?.exited).then(() => this.#dropEnded(owner));
  }

  /** Removes the record of an owner whose process has ended, and goes on trying if the disk fails. */
  async #dropEnded(owner: LockOwner): Promise<void> {
    try {
      await this.#change(async () => (this.standing(owner.token) ? undefined : this.#drop(owner.token)));
    } catch (error) {
      this.log.warn(`the locks of '${owner.name}' are free, and still on file: ${messageOf(error)}`);
      setTimeout(() => this.#dropEnded(owner), RETRY_MS).unref();
    }
  }
}
