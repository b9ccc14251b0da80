import { join } from "node:path";
import { type Bus, type Logger, type ServiceContext, scheduler } from "@virtbus/bus";
import { checkDisk, type DomainDefinition, domainXml, placementOf, withoutRunState } from "@virtbus/conf";
import { type DomainRef, messageOf, ShutoffReason } from "@virtbus/protocol";
import { Debts } from "../debts.js";
import type { HookSettings } from "../hooks.js";
import { Registry } from "../registry.js";
import { Availability } from "./availability.js";
import { Domain, type Run } from "./domain.js";
import { ChangeFeed } from "./feed.js";
import { FileUses } from "./file-uses/file-uses.js";
import type { History } from "./history.js";
import type { Hotplug } from "./hotplug.js";
import type { Guest, Hypervisor, Notice } from "./hypervisor.js";
import { managedSavePath } from "./managed-saves.js";
import type { Migrations } from "./migrations.js";
import type { StoredDefinition } from "./records.js";
import { hostSurroundings, type Surroundings } from "./surroundings.js";

export function lifecycleNotice(event: number, detail: number): Notice {
  return { lifecycle: { event, detail } };
}

/** One hypervisor's domains: where they are found, stored and announced. */
export class Domains<G extends Guest = Guest> {
  readonly registry: Registry<Domain<G>> = new Registry(
    { noun: "domain", shortNoun: "domain", notFound: "NO_DOMAIN" },
    (name, uuid) => new Domain<G>(name, uuid, () => this.history),
    {
      gone: ({ name, uuid, shutoffReason }) => {
        // One that never ran may stand for a definition that could not be read, whose snapshots must stay.
        if (this.history && shutoffReason !== ShutoffReason.UNKNOWN)
          this.inBackground(`forgetting the snapshots of '${name}'`, this.history.forget(uuid));
      },
    },
  );
  /** Set by a hypervisor that has one, before it serves. */
  history: History<G> | undefined;
  hotplug: Hotplug<G> | undefined;
  migrations: Migrations<G> | undefined;
  readonly availability: Availability;
  readonly surroundings: Surroundings;
  readonly configs: Surroundings["configs"];
  readonly statuses: Surroundings["statuses"];
  readonly managedSaves: Surroundings["managedSaves"];
  readonly feed: ChangeFeed;
  readonly plugs: Surroundings["plugs"];
  readonly locks: Surroundings["locks"];
  readonly hooks: Surroundings["hooks"];
  readonly fileUses: FileUses;
  readonly bus: Bus;
  readonly log: Logger;
  /** By UUID what a domain that has stopped owes, and by token what a run does. */
  readonly debts: Debts;
  /** The hypervisor's folder of lasting state. */
  readonly directory: string;
  /** The highest id that a run has had. */
  lastId = 0;
  readonly #chores = new Set<Promise<void>>();

  constructor(
    readonly hypervisor: Hypervisor<G>,
    readonly service: string,
    context: ServiceContext,
    settings: HookSettings = {},
  ) {
    const { bus, layout, log } = context;
    this.bus = bus;
    this.log = log;
    this.debts = new Debts(log);
    this.directory = join(layout.state, hypervisor.name);
    this.surroundings =
      hypervisor.surroundings ?? hostSurroundings(hypervisor, this.directory, context, settings);
    this.configs = this.surroundings.configs;
    this.statuses = this.surroundings.statuses;
    this.managedSaves = this.surroundings.managedSaves;
    this.plugs = this.surroundings.plugs;
    this.locks = this.surroundings.locks;
    this.hooks = this.surroundings.hooks;
    this.feed = new ChangeFeed(bus, service);
    this.availability = new Availability(this, bus);
    this.fileUses = new FileUses(this);
  }

  /** A running domain's guest, for calls that need not wait their turn. */
  guest(ref: DomainRef): G {
    return this.registry.get(ref).requireRun().guest;
  }

  /** Queues a change to a running domain. */
  changeRun<R>(
    ref: DomainRef,
    jobName: string,
    job: (run: Run<G>, domain: Domain<G>) => Promise<R>,
  ): Promise<R> {
    return this.registry.change(ref, jobName, async (domain) => {
      await domain.requireRun().guest.requireResponsive?.();
      return job(domain.requireRun(), domain);
    });
  }

  /** Turns a client's XML into a complete definition. With `validate`, refuses all that a start would. */
  async accept(xml: string, validate = false): Promise<DomainDefinition> {
    const definition = withoutRunState(domainXml.parse(xml));
    definition.devices.disks.forEach(checkDisk);
    placementOf(definition);
    await scheduler.between("complete a domain", xml.length);
    await this.hypervisor.complete(definition);
    this.hypervisor.anticipate?.();
    if (validate) {
      domainXml.requireModelled(definition, "XML_INVALID_SCHEMA");
      await this.hypervisor.check(definition);
    }
    return definition;
  }

  /** A copy that another host can take. */
  portable(definition: DomainDefinition): DomainDefinition {
    const copy = withoutRunState(definition);
    this.hypervisor.forgetOwnPaths?.(copy);
    return copy;
  }

  managedSavePath(domain: Domain<G>): string {
    return managedSavePath(this.directory, domain.uuid);
  }

  async storeConfig(
    domain: Domain<G>,
    definition: StoredDefinition,
    autostart = domain.autostart,
  ): Promise<void> {
    await this.configs.write(domain.uuid, { definition, autostart });
    domain.config = definition;
    domain.autostart = autostart;
  }

  async storeRun({ identity, guest, live, status, cleanup }: Run<G>): Promise<void> {
    if (cleanup) return;
    const { name, uuid, token } = identity;
    await this.statuses.write(uuid, {
      name,
      token,
      run: { process: guest.process, xml: live.xml, status, notes: guest.notes },
    });
  }

  /** Tells replicas the domain's present state, and clients these events. */
  announce(domain: Domain<G>, ...notices: Notice[]): void {
    const events = notices.map((notice) => ({ dom: domain.ref, ...notice }));
    this.feed.publish(domain.exists ? { record: domain.record, events } : { removed: domain.uuid, events });
    this.availability.follow(domain);
    this.fileUses.follow(domain);
  }

  /** Notes on the domain that it was changed behind our back, which `virsh dominfo` shows. */
  async taint(run: Run<G>, message: string): Promise<void> {
    if (run.status.taints.includes(message)) return;
    run.status.taints.push(message);
    await this.storeRun(run);
  }

  /** For what happens without a client's call. The gateway audits those. */
  audit({ name, uuid }: Domain<G>, action: string, outcome: { detail?: string; error?: string }): void {
    this.surroundings.audit.record({
      caller: { name: this.service },
      action,
      kind: "domain",
      name,
      uuid,
      ...outcome,
    });
  }

  /** Work that no call waits for. Its failure is logged, and a stop of the service waits for it. */
  inBackground(what: string, work: Promise<unknown>): void {
    const chore = work.then(
      () => {},
      (error: unknown) => this.log.error(`${what}: ${messageOf(error)}`),
    );
    this.#chores.add(chore);
    void chore.then(() => this.#chores.delete(chore));
  }

  /** Work in answer to what a guest did. It takes its turn behind clients' changes, and is dropped if the run has ended by then. */
  react(domain: Domain<G>, run: Run<G>, what: string, reaction: () => Promise<unknown>): void {
    const job = async (): Promise<unknown> => (run.cleanup ? undefined : reaction());
    const done = domain.jobs
      .run(what, job, Number.POSITIVE_INFINITY)
      .finally(() => this.registry.sweep(domain));
    this.inBackground(`${what} of '${domain.name}'`, done);
  }

  /** For a clean-up that failed in a running guest. Each new try takes its turn, and none is made once the run has ended. */
  owe(domain: Domain<G>, run: Run<G>, what: string, failure: unknown, pay: () => Promise<unknown>): void {
    this.debts.owe(run.identity.token, `${what} of '${domain.name}'`, failure, async () => {
      if (!run.cleanup) await this.registry.change(domain, "clean-up", async () => run.cleanup || pay());
    });
  }

  /** Leaves every guest running. */
  async close(): Promise<void> {
    this.fileUses.close();
    while (this.#chores.size > 0) await Promise.all(this.#chores);
    this.feed.stopHeartbeat();
    this.debts.close();
    this.locks.close();
    this.availability.close();
    for (const { run } of this.registry.all()) {
      run?.guest.detach();
      for (const stream of run?.consoles.values() ?? []) stream.destroy();
    }
    await this.surroundings.audit.close();
  }
}
