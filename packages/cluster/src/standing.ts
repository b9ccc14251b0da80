import { setTimeout as sleep } from "node:timers/promises";
import { Bus, type Membership, membershipOf, type ServiceContext, storeMembership } from "@virtbus/bus";
import { hostNameOf, parseSocketAddress, type SocketAddress, Turns } from "@virtbus/host";
import { HA_LOCKSPACE, isVirtError, Locks, virtError } from "@virtbus/protocol";
import { hostSeed } from "./host-key.js";
import { HUB_PORT, Hub } from "./hub.js";
import { joinAs, type OwnBusSettings, withOwnBus } from "./joining.js";
import type { Roster } from "./roster.js";
import { parseToken } from "./token.js";

export interface ClusterSettings extends OwnBusSettings {
  /** A token from 'virtbus cluster invite'. */
  join?: string;
  /** Where the fleet's bus listens, if this host keeps it. */
  busListen?: string;
}

/** How long a start waits for a fleet that may be down, and for one that has just answered. */
const [BRIEF_MS, PATIENT_MS] = [1000, 10_000];

export function socketAddress(text: string, port: number, option: string): SocketAddress {
  const address = parseSocketAddress(text, port);
  if (!address) throw virtError("INVALID_ARG", `${option} takes HOST or HOST:PORT, and not '${text}'`);
  return address;
}

/** This host's place in a fleet, or outside of one. */
export class Standing {
  hub: Hub | undefined;
  readonly #turns = new Turns();

  constructor(
    private readonly context: ServiceContext,
    private readonly roster: Roster,
  ) {}

  async begin(settings: ClusterSettings): Promise<void> {
    const { bus, layout, log } = this.context;
    const { join, busListen, busUrl, busCa, busCreds } = settings;
    const listen = busListen === undefined ? undefined : socketAddress(busListen, HUB_PORT, "--bus-listen");
    let membership = membershipOf(layout);
    const joins = join !== undefined && !(await this.#isMember(membership, join));
    if (joins)
      membership = await joinAs(
        { uuid: bus.host, name: hostNameOf(layout), seed: await hostSeed(layout) },
        join,
        log,
      );
    if (membership ? membership.keeper === bus.host : listen && busUrl === undefined) {
      if (busUrl !== undefined)
        throw virtError("OPERATION_INVALID", "this host keeps its fleet's bus, so it takes no --bus-url");
      await this.found(listen);
      return;
    }
    if (listen) log.warn("--bus-listen has no effect here, since the fleet's bus runs elsewhere");
    if (!membership && busUrl === undefined) {
      if ((busCa ?? busCreds) !== undefined)
        throw virtError("INVALID_ARG", "--bus-ca and --bus-creds go with --bus-url");
      return;
    }
    await this.#enter(
      withOwnBus(membership ?? { servers: [], seed: await hostSeed(layout) }, settings),
      joins,
    );
  }

  found(listen?: SocketAddress): Promise<Hub> {
    return this.#turns.run("", async () => {
      if (this.hub) return this.hub;
      this.hub = await Hub.start(this.context, listen);
      await this.#enter(this.hub.membership, false);
      return this.hub;
    });
  }

  async leave(): Promise<void> {
    const { bus, layout } = this.context;
    const members = this.hub?.memberNames ?? [];
    if (members.length > 0)
      throw virtError(
        "OPERATION_INVALID",
        `this host keeps the bus for ${members.join(", ")}. Remove them first`,
      );
    const { holders } = await bus.peer("lockd").call(Locks.locksList, {});
    const guarded = holders.find(({ resources }) =>
      resources.some(({ lockspace }) => lockspace === HA_LOCKSPACE),
    );
    if (guarded)
      throw virtError(
        "OPERATION_INVALID",
        `'${guarded.owner.name}' is highly available, so the fleet would start it again. Move or stop it first`,
      );
    await storeMembership(layout, undefined);
    await bus.fleet.refresh();
    await this.hub?.stop();
    this.hub = undefined;
    await this.roster.forgetAll();
  }

  /** A unit file may keep its --join for good. A host that was removed can join again with a new token. */
  async #isMember(membership: Membership | undefined, token: string): Promise<boolean> {
    const { keeper, expires } = parseToken(token);
    if (!membership) return false;
    if (membership.keeper !== keeper)
      throw virtError(
        "OPERATION_INVALID",
        "this host is in another fleet. Leave that first, with 'virtbus cluster leave'",
      );
    const { bus, log } = this.context;
    if (keeper === bus.host || expires <= Date.now()) return true;
    const refusal = await Bus.visit(membership, bus.host, log).then(
      (visit) => visit.close(),
      (error: unknown) => error,
    );
    return !isVirtError(refusal, "AUTH_FAILED");
  }

  async #enter(membership: Membership, isNew: boolean): Promise<void> {
    const { bus, layout } = this.context;
    await storeMembership(layout, membership);
    const patience = isNew || this.hub ? PATIENT_MS : BRIEF_MS;
    const reached = await bus.fleet.reached(this.hub?.running === false ? 0 : patience);
    await this.roster.change(({ since }) => ({ since: since || new Date().toISOString() }));
    // The others answer a host that they had not heard, and its first client should find them.
    const heard = (): boolean => {
      const { hosts } = this.roster;
      const numbers = new Set(hosts.map(({ presence }) => presence.number));
      return (
        hosts.every(({ silent }) => !silent) && numbers.size === hosts.length && (!isNew || hosts.length > 1)
      );
    };
    for (let waited = 0; reached && !heard() && waited < BRIEF_MS + 200; waited += 20) await sleep(20);
  }
}
