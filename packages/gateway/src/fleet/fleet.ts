import { join } from "node:path";
import { type AuditTrail, findHost, listHosts, type ServiceContext } from "@virtbus/bus";
import { hostNameOf } from "@virtbus/host";
import { codecOf, ErrorOrigin, type FleetHost, messageOf, Scheduler, willingHosts } from "@virtbus/protocol";
import { DomainReplica, RESTART_PATIENCE_MS } from "../replica.js";
import { DomainMemory } from "./domain-memory.js";
import type { Placer } from "./fleet-calls.js";
import { FleetDomains } from "./fleet-domains.js";
import { HostDomains } from "./host-domains.js";

export const ORIGINS = { qemu: ErrorOrigin.QEMU, lxc: ErrorOrigin.LXC, test: ErrorOrigin.TEST } as const;
export type Scheme = keyof typeof ORIGINS;

/** Those that run real guests. The test driver sleeps until a client asks for it. */
export const REAL_SCHEMES: readonly Scheme[] = ["qemu", "lxc"];

const UPKEEP_MS = 2000;

/** The gateway's replicas of every hypervisor on every host. Outside a fleet, those of its own. */
export class Fleet {
  #hosts: FleetHost[];
  readonly #own = new Map<Scheme, DomainReplica>();
  readonly #domains = new Map<Scheme, FleetDomains>();
  readonly #memory: DomainMemory;
  readonly #unsubscribe: () => void;
  readonly #timer: NodeJS.Timeout;
  #asking: Promise<void> | undefined;
  #askingNext: Promise<void> | undefined;

  constructor(
    private readonly context: ServiceContext,
    private readonly audit: AuditTrail,
  ) {
    const { bus, layout } = context;
    this.#memory = new DomainMemory(join(layout.cache, "fleet"), context.log);
    const presence = { ...codecOf("Presence").decode(new Uint8Array()), name: hostNameOf(layout) };
    this.#hosts = [{ uuid: bus.host, presence, silent: false }];
    this.#unsubscribe = bus.peer("cluster").subscribe("hosts", codecOf("Empty"), () => void this.refresh());
    this.#timer = setInterval(() => {
      void this.refresh();
      this.#remember();
    }, UPKEEP_MS);
    void this.refresh();
  }

  get hosts(): FleetHost[] {
    return this.#hosts;
  }

  /** Our own host's. */
  replica(scheme: Scheme): DomainReplica {
    const replica =
      this.#own.get(scheme) ?? new DomainReplica(this.context.bus.peer(`${scheme}-driver`), ORIGINS[scheme]);
    this.#own.set(scheme, replica);
    return replica;
  }

  domains(scheme: Scheme): FleetDomains {
    const known = this.#domains.get(scheme);
    if (known) return known;
    const domains = new FleetDomains(ORIGINS[scheme], this.#placer(scheme));
    this.#domains.set(scheme, domains);
    this.#follow(scheme, domains);
    return domains;
  }

  /** By name or UUID. */
  async host(key: string): Promise<FleetHost> {
    await this.refresh();
    return findHost(this.#hosts, key);
  }

  /** Asks who is in the fleet now. If the cluster service does not say, they stay as they were. */
  refresh(): Promise<void> {
    // An answer that is on its way may be older than the caller's news.
    if (this.#asking) {
      this.#askingNext ??= this.#asking.then(() => {
        this.#askingNext = undefined;
        return this.refresh();
      });
      return this.#askingNext;
    }
    this.#asking = this.#ask()
      .catch((error: unknown) =>
        this.context.log.debug(`the fleet's hosts are not known: ${messageOf(error)}`),
      )
      .finally(() => {
        this.#asking = undefined;
      });
    return this.#asking;
  }

  close(): void {
    clearInterval(this.#timer);
    this.#unsubscribe();
    for (const { members } of this.#domains.values()) for (const member of members.values()) member.close();
    for (const replica of this.#own.values()) replica.close();
  }

  async #ask(): Promise<void> {
    const { bus } = this.context;
    await bus.fleet.refresh();
    if (!bus.fleet.membership && this.#hosts.length === 1) return;
    this.#hosts = await listHosts(bus, 0);
    for (const scheme of REAL_SCHEMES) this.domains(scheme);
    for (const [scheme, domains] of this.#domains) this.#follow(scheme, domains);
  }

  #follow(scheme: Scheme, domains: FleetDomains): void {
    const { bus } = this.context;
    const uuids = new Set(this.#hosts.map(({ uuid }) => uuid));
    for (const uuid of domains.members.keys()) if (!uuids.has(uuid)) domains.remove(uuid);
    for (const host of this.#hosts) {
      const member = domains.members.get(host.uuid);
      if (member) {
        member.host = host;
        if (scheme === "test") member.wake();
      } else if (host.uuid === bus.host)
        domains.add(new HostDomains(host, this.replica(scheme), ORIGINS[scheme]));
      else {
        const remembered = this.#memory.recall(`${host.uuid}-${scheme}`);
        domains.add(new HostDomains(host, { bus, service: `${scheme}-driver` }, ORIGINS[scheme], remembered));
      }
    }
  }

  #remember(): void {
    for (const scheme of REAL_SCHEMES) {
      for (const [uuid, { replica }] of this.#domains.get(scheme)?.members ?? [])
        if (uuid !== this.context.bus.host) this.#memory.note(`${uuid}-${scheme}`, replica);
    }
  }

  #placer(hypervisor: Scheme): Placer {
    const { bus, log } = this.context;
    return {
      home: bus.host,
      place: async (request, guest, settings) => {
        const asked = { ...request, hypervisor };
        const { verdicts } = await bus
          .peer("scheduler")
          .call(Scheduler.schedulerRank, asked, { patienceMs: RESTART_PATIENCE_MS });
        const [{ host, name, reason }] = willingHosts(verdicts, guest);
        const detail = `on host '${name}': ${reason}`;
        log.info(`placed '${guest}' ${detail}`);
        this.audit.record({
          caller: settings?.caller ?? { name: "scheduler" },
          action: "place",
          kind: "domain",
          name: guest,
          detail,
        });
        if (!this.#hosts.some(({ uuid }) => uuid === host)) await this.refresh();
        return host;
      },
    };
  }
}
