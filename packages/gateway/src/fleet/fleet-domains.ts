import {
  type DomainEvent,
  type DomainRecord,
  type DomainRef,
  DomainState,
  isActive,
  Lifecycle,
  ShutoffReason,
  virtError,
} from "@virtbus/protocol";
import { type Callee, DomainView } from "../domain-view.js";
import { FleetCalls, type Placer } from "./fleet-calls.js";
import type { HostDomains } from "./host-domains.js";
import { Whereabouts } from "./whereabouts.js";

/** Each host numbers its runs by itself, so a fleet's id has the host's number in front. */
const IDS_OF_A_HOST = 100_000;

/** One host's copy of a domain. */
export interface Copy {
  member: HostDomains;
  record: DomainRecord;
}

const STOPPED_HERE: number[] = [ShutoffReason.SHUTDOWN, ShutoffReason.DESTROYED, ShutoffReason.SAVED];

/** A domain that has moved may still be defined where it was. The copy with the highest rank stands for it. */
function rank(record: DomainRecord): number {
  if (isActive(record))
    return record.incoming
      ? 4
      : record.state === DomainState.NO_STATE
        ? 5
        : record.state === DomainState.RUNNING
          ? 7
          : 6;
  if (record.state === DomainState.NO_STATE || record.reason === ShutoffReason.MIGRATED) return 1;
  return STOPPED_HERE.includes(record.reason) ? 3 : 2;
}

const byStanding = (one: Copy, other: Copy): number =>
  rank(other.record) - rank(one.record) ||
  one.member.host.presence.number - other.member.host.presence.number;

export function inFleet(dom: DomainRef, { host }: HostDomains): DomainRef {
  return dom.id < 0 ? dom : { ...dom, id: host.presence.number * IDS_OF_A_HOST + (dom.id % IDS_OF_A_HOST) };
}

/** One kind of hypervisor on all hosts, as if it were one. */
export class FleetDomains extends DomainView {
  /** By the host's UUID. */
  readonly members: Map<string, HostDomains> = new Map();
  readonly #listeners = new Set<(event: DomainEvent) => void>();
  readonly #shown = new WeakMap<DomainRecord, { number: number; record: DomainRecord }>();
  readonly #whereabouts = new Whereabouts();
  readonly #calls: FleetCalls;

  constructor(origin: number, placer: Placer) {
    super(origin);
    this.#calls = new FleetCalls(this, placer);
  }

  add(member: HostDomains): void {
    this.members.set(member.host.uuid, member);
    this.#whereabouts.follow(member);
    member.onEvent((event) => {
      if (this.#listeners.size === 0 || this.#isUntrue(event)) return;
      for (const listener of this.#listeners) listener({ ...event, dom: inFleet(event.dom, member) });
    });
  }

  remove(uuid: string): void {
    const member = this.members.get(uuid);
    if (!member) return;
    member.close();
    this.#whereabouts.forget(member);
    this.members.delete(uuid);
  }

  current(): Promise<unknown> | undefined {
    const loading: Promise<unknown>[] = [];
    for (const member of this.members.values()) {
      const load = member.current();
      if (load) loading.push(load);
    }
    return loading.length > 0 ? Promise.all(loading) : undefined;
  }

  /** The one that stands for the domain comes first. */
  copies(
    find: (member: HostDomains) => DomainRecord | undefined,
    among: Iterable<HostDomains> = this.members.values(),
  ): Copy[] {
    const copies: Copy[] = [];
    for (const member of among) {
      const record = find(member);
      if (record) copies.push({ member, record });
    }
    return copies.sort(byStanding);
  }

  copiesOf(uuid: string): Copy[] {
    return this.copies((member) => member.find(uuid), this.#whereabouts.of(uuid));
  }

  all(): DomainRecord[] {
    const best = new Map<string, Copy>();
    for (const member of this.members.values()) {
      for (const record of member.all()) {
        const [copy, other] = [{ member, record }, best.get(record.dom.uuid)];
        if (!other || byStanding(copy, other) < 0) best.set(record.dom.uuid, copy);
      }
    }
    return [...best.values()].map((copy) => this.#show(copy));
  }

  find(uuid: string): DomainRecord | undefined {
    const [copy] = this.copiesOf(uuid);
    return copy && this.#show(copy);
  }

  findNamed(name: string): DomainRecord | undefined {
    const [copy, ...others] = this.copies((member) => member.findNamed(name));
    if (!copy) return undefined;
    const namesake = others.find(({ record }) => record.dom.uuid !== copy.record.dom.uuid);
    if (!namesake) return this.find(copy.record.dom.uuid);
    const hosts = [copy, namesake].map(({ member }) => `'${member.host.presence.name}'`).join(" and ");
    throw virtError(
      "OPERATION_INVALID",
      `the hosts ${hosts} have different domains named '${name}'. Give a UUID, or choose a host with ?host=`,
    );
  }

  lastKnown(uuid: string): DomainRecord | undefined {
    return this.find(uuid) ?? this.copies((member) => member.lastKnown(uuid))[0]?.record;
  }

  onEvent(listener: (event: DomainEvent) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  readonly call: Callee["call"] = (...args) => this.#calls.call(...args);
  readonly open: Callee["open"] = (...args) => this.#calls.open(...args);

  /** A domain that moves ends on one host, but not in the fleet. */
  #isUntrue({ dom, lifecycle }: DomainEvent): boolean {
    if (lifecycle?.event !== Lifecycle.STOPPED && lifecycle?.event !== Lifecycle.UNDEFINED) return false;
    const left = this.copiesOf(dom.uuid).filter(({ record }) => record.state !== DomainState.NO_STATE);
    return left.some(({ record }) =>
      lifecycle.event === Lifecycle.STOPPED
        ? isActive(record)
        : record.persistent && record.dom.name === dom.name,
    );
  }

  #show({ member, record }: Copy): DomainRecord {
    if (record.dom.id < 0) return record;
    const { number } = member.host.presence;
    const known = this.#shown.get(record);
    if (known?.number === number) return known.record;
    const shown = { ...record, dom: inFleet(record.dom, member) };
    this.#shown.set(record, { number, record: shown });
    return shown;
  }
}
