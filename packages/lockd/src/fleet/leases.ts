import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { listHosts, type ServiceContext } from "@virtbus/bus";
import {
  BOOT_ID,
  hostNameOf,
  isUnresponsive,
  RecordStore,
  Turns,
  unlessAborted,
  withDeadline,
} from "@virtbus/host";
import {
  type FleetHost,
  type GuardedGuest,
  isVirtError,
  Leases,
  LockMode,
  type LockOwner,
  messageOf,
  VirtError,
  virtError,
} from "@virtbus/protocol";
import type { LockTable } from "../lock-table.js";
import { busy, describe, type Held } from "../resources.js";
import type { Fences } from "./fences.js";
import { type FleetIdentity, fleetIdentity } from "./identity.js";
import type { SharedFolders } from "./shared-folders.js";
import {
  type Conflict,
  type Hold,
  isGuarded,
  lossReason,
  Tenancy,
  TenancyRecord,
  type Tenant,
} from "./tenancy.js";

const TICK_MS = 1000;
/** Every lease is checked this often even if nothing speaks for a loss. */
const AUDIT_TICKS = 60;
/** How long a start waits for a bus that is just coming up. */
const PATIENCE_MS = 5000;
/** How long the leases of all runs wait for the storage of one. */
const STORAGE_PATIENCE_MS = 500;

const assertedKey = (host: string): string => `asserted.${host}`;
const isOf = (hold: Hold, held: Held): boolean =>
  hold.id === held.id && hold.mode === held.mode && hold.name === held.name;

const distinct = (holds: Hold[]): Hold[] => [
  ...new Map(holds.map((hold) => [`${hold.key} ${hold.mode} ${hold.name}`, hold])).values(),
];

/** Keeps the fleet's store saying what this host's table says. The table is the truth, and the store a copy that other hosts can see. */
export class FleetLeases {
  /** By token. */
  readonly #tenancies = new Map<string, Tenancy>();
  /** What is being acquired, and is not in the table yet. */
  readonly #pending = new Map<string, Hold[]>();
  /** The tokens whose part of the store may be out of date. */
  readonly #dirty = new Set<string>();
  /** The answer of slow storage, which a later round picks up. */
  readonly #identifying = new WeakMap<Held, Promise<Hold[]>>();
  readonly #files: RecordStore<TenancyRecord>;
  readonly #tenant: Tenant;
  readonly #turns = new Turns();
  readonly #ticker: NodeJS.Timeout;
  /** That of the store when all was last asserted, and when the other hosts were last known to have done so. */
  readonly #epochs: { own?: string; others?: string } = {};
  #hosts: FleetHost[] = [];
  #ticks = 0;
  #ticking = false;

  constructor(
    private readonly context: ServiceContext,
    private readonly table: LockTable,
    private readonly fences: Fences,
    private readonly sharedFolders: SharedFolders,
  ) {
    const { bus, layout, log } = context;
    this.#tenant = {
      store: bus.fleet.store,
      host: bus.host,
      hostName: hostNameOf(layout),
      leaseMs: fences.leaseMs,
    };
    this.#files = new RecordStore(join(layout.state, "lockd", "leases"), TenancyRecord);
    for (const [token, record] of this.#files.load(log))
      this.#tenancies.set(token, new Tenancy(this.#tenant, record));
    table.onChange = (token) => {
      fences.follow(token);
      this.#settleSoon(token);
    };
    this.#ticker = setInterval(() => this.#tick(), TICK_MS);
    this.#tick();
  }

  /** Takes the leases, then has `locally` take the locks. What no other machine can reach does not need the store to answer. */
  async acquire(
    owner: LockOwner,
    wanted: Held[],
    follows: string | undefined,
    signal: AbortSignal,
    locally: () => Promise<void>,
  ): Promise<void> {
    const { token } = owner;
    const held = this.table.standing(token)?.resources ?? [];
    const fresh = wanted.filter(({ id, mode }) => !held.some((one) => one.id === id && one.mode === mode));
    if (!this.context.bus.fleet.membership || fresh.length === 0) return locally();
    const holds = await unlessAborted(this.#holdsOf(fresh, []), signal);
    this.#hosts = await listHosts(this.context.bus, 0).catch(() => this.#hosts);
    const hasSiblings = this.#others.some(({ presence }) => presence.machine === BOOT_ID);
    const needed = holds.find(({ shared }) => shared || hasSiblings);
    const confined =
      [...held, ...fresh].some(isGuarded) && !hasSiblings
        ? await unlessAborted(this.#confined([...held, ...fresh]), signal)
        : undefined;
    if (confined)
      throw virtError(
        "CONFIG_UNSUPPORTED",
        `a highly available guest cannot have ${describe(confined)}, which no other host can reach`,
      );
    try {
      if (needed) {
        await this.#take(owner, holds, follows).catch((error: unknown) => {
          throw isVirtError(error, "RESOURCE_BUSY")
            ? error
            : new VirtError(
                VirtError.from(error).code,
                `${messageOf(error)}, so ${describe(needed)} cannot be leased`,
              );
        });
      }
      signal.throwIfAborted();
      await locally();
    } finally {
      this.#pending.delete(token);
      this.#settleSoon(token);
    }
  }

  identify(held: Held): Promise<FleetIdentity> {
    return fleetIdentity(held, this.sharedFolders);
  }

  inherit(owner: LockOwner): Promise<void> {
    return this.#note(owner, { inherits: true });
  }

  guard(owner: LockOwner, guest: GuardedGuest | undefined): Promise<void> {
    return this.#note(owner, { guard: guest ?? "retired" });
  }

  /** Returns the store's epoch once it has all that we hold, and no more. */
  catchUp(): Promise<string> {
    return this.#turns.run("all", async () => {
      const { store, host } = this.#tenant;
      const epoch = await store.epoch();
      const isNew = epoch !== this.#epochs.own;
      if (isNew) this.#doubtAll();
      for (const token of this.#tenancies.keys()) if (!this.table.standing(token)) this.#dirty.add(token);
      for (const token of [...this.#dirty]) await this.#settle(token);
      if (isNew) await store.update(assertedKey(host), () => "yes");
      this.#epochs.own = epoch;
      return epoch;
    });
  }

  async close(): Promise<void> {
    clearInterval(this.#ticker);
    this.table.onChange = () => {};
    await this.#turns.run("all", async () => {});
  }

  get #others(): FleetHost[] {
    return this.#hosts.filter(({ uuid }) => uuid !== this.#tenant.host);
  }

  async #holdsOf(resources: Held[], known: Hold[]): Promise<Hold[]> {
    const each = resources
      .filter(({ mode }) => mode !== LockMode.UNLOCKED)
      .map(async (held) => {
        const own = known.filter((hold) => isOf(hold, held));
        return own.length > 0 ? own : (await this.identify(held)).keys.map((key) => ({ ...held, ...key }));
      });
    return distinct((await Promise.all(each)).flat());
  }

  /**
   * A lock from before the host joined its fleet has no lease until its storage says what it is. Storage
   * that hangs is asked again later, and keeps neither the run's other leases nor other runs' from the store.
   */
  async #holdsOfRun(token: string, resources: Held[], known: Hold[]): Promise<Hold[]> {
    const later = (): Hold[] => {
      this.#dirty.add(token);
      return [];
    };
    const each = resources.map(async (held) => {
      const holds = this.#identifying.get(held) ?? this.#holdsOf([held], known);
      this.#identifying.set(held, holds);
      try {
        return await withDeadline(holds, STORAGE_PATIENCE_MS, later);
      } catch (error) {
        this.#identifying.delete(held);
        if (!isUnresponsive(error)) throw error;
        return later();
      }
    });
    return distinct((await Promise.all(each)).flat());
  }

  async #confined(resources: Held[]): Promise<Hold | undefined> {
    return (await this.#holdsOf(resources, [])).find(
      ({ shared, part, mode }) => !shared && !part && mode === LockMode.EXCLUSIVE,
    );
  }

  async #take(owner: LockOwner, holds: Hold[], follows: string | undefined): Promise<void> {
    const { bus } = this.context;
    await bus.fleet.reached(PATIENCE_MS);
    await this.#awaitOthers(await this.catchUp());
    this.#pending.set(owner.token, holds);
    if (!this.#tenancies.has(owner.token))
      this.#tenancies.set(owner.token, new Tenancy(this.#tenant, { owner, holds: [], follows }));
    const asked = new Set<string>();
    while (true) {
      const { hold, rival } = (await this.#settle(owner.token)) ?? {};
      if (!hold) return;
      if (!rival)
        throw virtError("RESOURCE_BUSY", `the lease of '${owner.name}' on ${describe(hold)} was broken`);
      const host = this.#others.find(({ uuid }) => uuid === rival.host);
      if (host?.silent === false && !asked.has(host.uuid)) {
        // Its guest may have ended a moment ago.
        asked.add(host.uuid);
        await bus
          .peer("lockd", host.uuid)
          .call(Leases.leasesAssert, {})
          .catch(() => {});
        continue;
      }
      const error = busy(hold, rival, rival.owner, host?.presence.name ?? rival.hostName);
      if (host?.silent !== false)
        error.message += ". That host is silent. If it is off for certain, use 'virtbus locks break'";
      throw error;
    }
  }

  /** A store that may have lost leases is not believed until their holders have had their say. */
  async #awaitOthers(epoch: string): Promise<void> {
    if (this.#epochs.others === epoch) return;
    const { bus } = this.context;
    const each = this.#others.map(async ({ uuid, presence, silent }) => {
      if (!presence.locks) return;
      if (!silent)
        await bus
          .peer("lockd", uuid)
          .call(Leases.leasesAssert, {})
          .catch(() => {});
      if ((await bus.fleet.store.get(assertedKey(uuid))).value) return;
      throw virtError(
        "OPERATION_FAILED",
        `the lease store is new, and host '${presence.name}' has neither said what it holds nor been removed`,
      );
    });
    await Promise.all(each);
    if (this.#hosts.length > 0) this.#epochs.others = epoch;
  }

  /** It is on disk when this returns, and in the store when that answers. */
  async #note({ token }: LockOwner, change: Partial<TenancyRecord>): Promise<void> {
    const tenancy = this.#tenancyOf(token);
    if (!tenancy) return;
    tenancy.record = { ...tenancy.record, ...change };
    await this.#files.write(token, tenancy.record);
    this.#settleSoon(token);
  }

  #tenancyOf(token: string): Tenancy | undefined {
    const owner = this.context.bus.fleet.membership && this.table.standing(token)?.owner;
    if (owner && !this.#tenancies.has(token))
      this.#tenancies.set(token, new Tenancy(this.#tenant, { owner, holds: [] }));
    return this.#tenancies.get(token);
  }

  #doubtAll(): void {
    for (const tenancy of this.#tenancies.values()) tenancy.doubt();
    for (const token of [...this.#tenancies.keys(), ...this.table.holders().map(({ owner }) => owner.token)])
      this.#dirty.add(token);
  }

  #settleSoon(token: string): void {
    if (this.#tenancyOf(token)) this.#settle(token).catch(() => {});
  }

  /** Brings one run's part of the store in line. Returns what keeps it from a lease that it is acquiring. */
  #settle(token: string): Promise<Conflict | undefined> {
    return this.#turns.run(token, async () => {
      this.#dirty.delete(token);
      const tenancy = this.#tenancyOf(token);
      return (
        tenancy &&
        this.#bringInLine(tenancy).catch((error: unknown) => {
          this.#dirty.add(token);
          throw error;
        })
      );
    });
  }

  async #bringInLine(tenancy: Tenancy): Promise<Conflict | undefined> {
    const { token } = tenancy.record.owner;
    const record = async (holds: Hold[]): Promise<void> => {
      if (isDeepStrictEqual(holds, tenancy.record.holds)) return;
      await this.#files.write(token, { ...tenancy.record, holds });
      tenancy.record = { ...tenancy.record, holds };
    };
    // Both are read at one instant, as a hold moves from the one to the other.
    const [resources, pending] = [this.table.standing(token)?.resources, this.#pending.get(token)];
    const known = [...tenancy.record.holds, ...(pending ?? [])];
    const held = await this.#holdsOfRun(token, resources ?? [], known);
    const wanted = distinct([...held, ...(pending ?? [])]);
    const all = distinct([...tenancy.record.holds, ...wanted]);
    await record(all);
    const keysOf = (holds: Hold[]): string[] => [...new Set(holds.map(({ key }) => key))].sort();
    if (resources && !wanted.some(isGuarded) && tenancy.record.guard) tenancy.record.guard = "retired";
    // A guest is retired before its lease goes, or it would be seen as an orphan.
    await tenancy.assertGuard(false);
    let guarded = wanted.some(isGuarded);
    for (const key of keysOf(wanted)) {
      const conflict = await this.#assert(
        tenancy,
        key,
        wanted.filter((hold) => hold.key === key),
      );
      if (conflict && !held.some((hold) => isOf(hold, conflict.hold))) return conflict;
      if (conflict) this.#lost(tenancy, conflict);
      guarded &&= !conflict;
    }
    if (!wanted.some(isGuarded)) await this.fences.stopRenewing(token);
    for (const key of keysOf(all))
      if (!wanted.some((hold) => hold.key === key)) await tenancy.assert(key, []);
    await record(wanted);
    await tenancy.assertGuard(guarded);
    if (!wanted.some(isGuarded)) this.fences.lift(token);
    if (resources || pending || this.#pending.has(token)) return undefined;
    this.#tenancies.delete(token);
    await this.#files.remove(token);
    return undefined;
  }

  /** The time of a highly available guest's lease counts from before it is sent. */
  async #assert(tenancy: Tenancy, key: string, holds: Hold[]): Promise<Conflict | undefined> {
    if (!holds.some(isGuarded)) return tenancy.assert(key, holds);
    const { owner, follows } = tenancy.record;
    const extend = this.fences.isDue(owner.token) ? this.fences.renewing(owner.token) : undefined;
    const conflict = await tenancy.assert(key, holds, extend !== undefined);
    if (conflict) return conflict;
    extend?.();
    this.fences.keepRenewed({ owner, follows, key, holds });
    return undefined;
  }

  /** A guest that runs has found another host in its place. It is stopped only where that was agreed. */
  #lost(tenancy: Tenancy, conflict: Conflict): void {
    const { rival, broken } = conflict;
    const { record } = tenancy;
    const { token, name } = record.owner;
    const why = lossReason(name, conflict);
    if (record.holds.some(isGuarded) || (broken && rival)) this.fences.stop(token, why);
    else if (tenancy.complaint !== why) this.context.log.error(why);
    tenancy.complaint = why;
    // It is looked at again, since somebody may take what was broken, or give up what they took.
    this.#dirty.add(token);
  }

  #tick(): void {
    const { bus, log } = this.context;
    if (!bus.fleet.membership) {
      this.fences.liftAll();
      return;
    }
    for (const { owner, resources } of this.table.holders())
      if (resources.some(isGuarded) && this.fences.isDue(owner.token) && !this.#turns.isBusy(owner.token))
        this.#settleSoon(owner.token);
    if (++this.#ticks % AUDIT_TICKS === 0) this.#doubtAll();
    if (this.#ticking || !bus.fleet.connected) return;
    this.#ticking = true;
    this.catchUp()
      .catch((error: unknown) => log.debug(`leases are not asserted yet: ${messageOf(error)}`))
      .finally(() => {
        this.#ticking = false;
      });
  }
}
