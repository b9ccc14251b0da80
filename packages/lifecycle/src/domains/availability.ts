import { isDeepStrictEqual } from "node:util";
import type { Bus, Peer } from "@virtbus/bus";
import { type DomainDefinition, domainXml, PLACEMENT_URI } from "@virtbus/conf";
import { Turns, toProcessRef } from "@virtbus/host";
import { type GuardedGuest, HA_LOCKSPACE, Leases, type LockOwner, Locks, messageOf } from "@virtbus/protocol";
import { type Domain, parsed, type Run } from "./domain.js";
import type { Domains } from "./domains.js";
import { guardLease } from "./locks.js";

const RETRY_MS = 2000;

/** Tells lockd how each highly available guest is to be started again, and when it is to stay off. */
export class Availability {
  readonly #lockd: Peer;
  /** What lockd was last told of each run. */
  readonly #told = new WeakMap<Run, GuardedGuest>();
  readonly #complaints = new WeakMap<Run, string>();
  readonly #turns = new Turns();
  readonly #behind = new Set<Domain>();
  #fleet: unknown;
  readonly #timer: NodeJS.Timeout;

  constructor(
    private readonly domains: Domains,
    private readonly bus: Bus,
  ) {
    this.#lockd = bus.peer("lockd");
    this.#timer = setInterval(() => {
      // After a restart of the service, or when the host has just joined, all are looked at.
      const all = this.#fleet !== bus.fleet.membership;
      this.#fleet = bus.fleet.membership;
      for (const domain of all ? domains.registry.all() : [...this.#behind]) this.follow(domain);
    }, RETRY_MS).unref();
  }

  /** Call after every change to a domain. */
  follow(domain: Domain): void {
    this.#behind.delete(domain);
    const { run } = domain;
    if (!run || !this.#concerns(run, run.live.xml)) return;
    this.#turns
      .run(domain.uuid, () => this.#tell(domain, run))
      .catch((error: unknown) => {
        this.#behind.add(domain);
        if (this.#complaints.get(run) !== messageOf(error))
          this.domains.log.error(`'${domain.name}' is not highly available: ${messageOf(error)}`);
        this.#complaints.set(run, messageOf(error));
      });
  }

  /** Takes or gives up the lease as a definition asks, which the guest is about to have. */
  async hold(run: Run, definition: DomainDefinition): Promise<void> {
    if (this.#concerns(run, run.live.xml + domainXml.format(definition)))
      await this.#turns.run(run.identity.uuid, () => this.#hold(run, definition));
  }

  /** The run is about to be ended on purpose. If lockd does not hear of it, the guest is started again. */
  async retire(run: Run): Promise<void> {
    if (!this.#concerns(run, run.live.xml)) return;
    await this.#lockd
      .call(Leases.leasesGuard, { owner: this.#owner(run) }, { patienceMs: RETRY_MS })
      .catch((error: unknown) =>
        this.domains.log.error(`'${run.identity.name}' may be started again: ${messageOf(error)}`),
      );
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #concerns(run: Run, xml: string): boolean {
    return (
      this.bus.fleet.membership !== undefined &&
      !run.incoming &&
      !this.domains.hypervisor.surroundings &&
      xml.includes(PLACEMENT_URI)
    );
  }

  async #tell(domain: Domain, run: Run): Promise<void> {
    const { name, uuid, config } = domain;
    if (run.ending || run.cleanup) return;
    const live = this.domains.portable(run.guest.definition);
    const guest = {
      ...{ name, uuid, keys: [], xml: domainXml.format(live) },
      persistentXml: config && domainXml.format(this.domains.portable(parsed(config))),
    };
    if (isDeepStrictEqual(guest, this.#told.get(run))) return;
    if ((await this.#hold(run, live)) && !run.ending)
      await this.#lockd.call(Leases.leasesGuard, { owner: this.#owner(run), guest });
    this.#told.set(run, guest);
  }

  /** Whether it has the lease now. */
  async #hold(run: Run, definition: DomainDefinition): Promise<boolean> {
    const [owner, wanted] = [this.#owner(run), guardLease(definition)];
    const own = (await this.#lockd.call(Locks.locksList, {})).holders.find(
      (one) => one.owner.token === owner.token,
    );
    const held = own?.resources.filter(({ lockspace }) => lockspace === HA_LOCKSPACE) ?? [];
    if (wanted.length !== held.length) this.#told.delete(run);
    if (wanted.length > held.length)
      await this.#lockd.call(Locks.locksAcquire, {
        owner,
        resources: wanted,
        process: toProcessRef(run.guest.process),
      });
    if (wanted.length < held.length) await this.#lockd.call(Locks.locksRelease, { owner, resources: held });
    return wanted.length > 0;
  }

  #owner({ identity }: Run): LockOwner {
    return { driver: this.domains.hypervisor.name, ...identity };
  }
}
