import type { Peer } from "@virtbus/bus";
import {
  codecOf,
  type DomainChange,
  type DomainEvent,
  type DomainRecord,
  DomainReplication,
  type Position,
} from "@virtbus/protocol";
import { type Callee, DomainView } from "./domain-view.js";

/** How long a client's call waits for a service that is not there, so that it does not notice a restart. */
export const RESTART_PATIENCE_MS = 2000;

const TICK_MS = 1000;
/** A driver beats once a second. After this many ticks without a word, its records are not trusted. */
const SILENT_TICKS = 2;
const MAX_BACKLOG = 10_000;

/** How many removed domains are remembered, for deciding who may hear their last events. */
const MAX_DEPARTED = 64;

const isHeartbeat = ({ record, removed, events }: DomainChange): boolean =>
  !record && !removed && events.length === 0;

/** Hears of each record that is added or removed. A change is both. */
export type Watcher = (record: DomainRecord, isThere: boolean) => void;

export interface ReplicaLimits {
  silentTicks: number;
  /** How long a load waits for a driver that is not there. */
  patienceMs: number;
}

/**
 * The gateway's copy of one hypervisor's domains, fed by its numbered changes. A change is applied
 * before its events are passed on, so a query after an event agrees with it.
 */
export class DomainReplica extends DomainView {
  readonly #byUuid = new Map<string, DomainRecord>();
  readonly #byName = new Map<string, DomainRecord>();
  readonly #departed = new Map<string, DomainRecord>();
  readonly #listeners = new Set<(event: DomainEvent) => void>();
  readonly #watchers = new Set<Watcher>();
  /** Changes that came while we could not place them. */
  readonly #backlog: DomainChange[] = [];
  readonly #unsubscribe: () => void;
  readonly #ticker: NodeJS.Timeout;
  /** Undefined while the copy cannot be trusted. */
  #position: Position | undefined;
  #loading: Promise<void> | undefined;
  #silentTicks = 0;
  /** Grows with every change to the records. It is 0 until they are first loaded. */
  version = 0;

  constructor(
    readonly driver: Pick<Peer, "call" | "open" | "subscribe">,
    origin: number,
    private readonly limits: ReplicaLimits = { silentTicks: SILENT_TICKS, patienceMs: RESTART_PATIENCE_MS },
  ) {
    super(origin);
    this.#unsubscribe = driver.subscribe("changes", codecOf("DomainChange"), (change) =>
      this.#receive(change),
    );
    this.#ticker = setInterval(() => {
      this.#silentTicks++;
      if (this.silent) this.#position = undefined;
    }, TICK_MS);
  }

  get silent(): boolean {
    return this.#silentTicks > this.limits.silentTicks;
  }

  get trusted(): boolean {
    return this.#position !== undefined;
  }

  readonly call: Callee["call"] = (call, request, settings) =>
    this.driver.call(call, request, { ...settings, onPosition: (position) => this.catchUp(position) });

  readonly open: Callee["open"] = (call, request, settings) =>
    this.driver.open(call, request, { ...settings, onPosition: (position) => this.catchUp(position) });

  /** Await this before reading. It asks the driver only if the copy is in doubt. */
  current(): Promise<void> | undefined {
    return this.#position ? undefined : this.#load();
  }

  /** Makes sure that later reads see all that a reply's sender had done. */
  catchUp(position: Position): void {
    if (!this.#has(position)) this.#position = undefined;
  }

  all(): DomainRecord[] {
    return [...this.#byUuid.values()];
  }

  find(uuid: string): DomainRecord | undefined {
    return this.#byUuid.get(uuid);
  }

  findNamed(name: string): DomainRecord | undefined {
    return this.#byName.get(name);
  }

  lastKnown(uuid: string): DomainRecord | undefined {
    return this.#byUuid.get(uuid) ?? this.#departed.get(uuid);
  }

  onEvent(listener: (event: DomainEvent) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  watch(watcher: Watcher): void {
    this.#watchers.add(watcher);
  }

  close(): void {
    this.#watchers.clear();
    clearInterval(this.#ticker);
    this.#unsubscribe();
  }

  #has({ epoch, sequence }: Position): boolean {
    return this.#position?.epoch === epoch && this.#position.sequence >= sequence;
  }

  #receive(change: DomainChange): void {
    this.#silentTicks = 0;
    if (!this.#loading && this.#apply(change)) return;
    if (this.#backlog.push(change) > MAX_BACKLOG) this.#backlog.shift();
    this.#position = undefined;
    // If it fails, the next change or read tries again.
    this.#load().catch(() => {});
  }

  /** False if changes before this one are missing. */
  #apply(change: DomainChange): boolean {
    const { position, record, removed, events } = change;
    if (!this.#has(position)) {
      if (isHeartbeat(change) || !this.#has({ ...position, sequence: position.sequence - 1n })) return false;
      this.#position = position;
      if (removed) this.#remember(removed);
      this.#remove(record?.dom.uuid ?? removed);
      if (record) this.#add(record);
      this.version++;
    }
    this.#emit(events);
    return true;
  }

  #emit(events: DomainEvent[]): void {
    for (const event of events) {
      for (const listener of this.#listeners) listener(event);
    }
  }

  #load(): Promise<void> {
    this.#loading ??= this.#fetch().catch((error: unknown) => {
      this.#loading = undefined;
      throw error;
    });
    return this.#loading;
  }

  async #fetch(): Promise<void> {
    const { position, records } = await this.driver.call(
      DomainReplication.listDomainRecords,
      {},
      { patienceMs: this.limits.patienceMs },
    );
    for (const uuid of this.#byUuid.keys()) this.#remove(uuid);
    for (const record of records) this.#add(record);
    this.version++;
    this.#position = position;
    this.#silentTicks = 0;
    this.#loading = undefined;
    // What cannot be placed is of an earlier epoch, or follows a new gap that the next beat will show.
    for (const change of this.#backlog.splice(0)) if (!this.#apply(change)) this.#emit(change.events);
  }

  #add(record: DomainRecord): void {
    this.#departed.delete(record.dom.uuid);
    this.#byUuid.set(record.dom.uuid, record);
    this.#byName.set(record.dom.name, record);
    for (const watcher of this.#watchers) watcher(record, true);
  }

  #remember(uuid: string): void {
    const record = this.#byUuid.get(uuid);
    if (record) this.#departed.set(uuid, record);
    if (this.#departed.size > MAX_DEPARTED) this.#departed.delete(this.#departed.keys().next().value ?? "");
  }

  #remove(uuid: string | undefined): void {
    const old = this.#byUuid.get(uuid ?? "");
    if (!old) return;
    this.#byUuid.delete(old.dom.uuid);
    if (this.#byName.get(old.dom.name) === old) this.#byName.delete(old.dom.name);
    for (const watcher of this.#watchers) watcher(old, false);
  }
}
