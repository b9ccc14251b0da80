import type { Bus } from "@virtbus/bus";
import { silentHostError } from "@virtbus/bus";
import { codecOf, type DomainEvent, type DomainRecord, DomainState, type FleetHost } from "@virtbus/protocol";
import { type Callee, DomainView } from "../domain-view.js";
import { DomainReplica } from "../replica.js";
import type { Remembered } from "./domain-memory.js";

/** One more than for our own host, since these beats cross a network. */
const SILENT_TICKS = 3;
const GLANCE_MS = 100;

const unknowns = new WeakMap<DomainRecord, DomainRecord>();

function unknown(record: DomainRecord): DomainRecord {
  const shown = unknowns.get(record) ?? { ...record, state: DomainState.NO_STATE, reason: 0 };
  unknowns.set(record, shown);
  return shown;
}

/** A host's domains as the fleet sees them. While the host is silent they have no state, and nothing waits for it. */
export class HostDomains extends DomainView {
  readonly replica: DomainReplica;
  /** From before the gateway started, until the host is first heard. */
  readonly #remembered: Map<string, DomainRecord>;
  readonly #isOurs: boolean;
  #waiting: Promise<unknown> | undefined;

  /** `source` is our own host's replica, or else the service to make one of. */
  constructor(
    public host: FleetHost,
    source: DomainReplica | { bus: Bus; service: string },
    origin: number,
    remembered: Remembered[] = [],
  ) {
    super(origin);
    this.#isOurs = source instanceof DomainReplica;
    this.replica =
      source instanceof DomainReplica
        ? source
        : new DomainReplica(source.bus.peer(source.service, host.uuid), origin, {
            silentTicks: SILENT_TICKS,
            patienceMs: 0,
          });
    const blank = codecOf("DomainRecord").decode(new Uint8Array());
    this.#remembered = new Map(remembered.map((known) => [known.dom.uuid, { ...blank, ...known }]));
    this.wake();
  }

  get silent(): boolean {
    return this.replica.silent || (this.host.silent && this.replica.version === 0);
  }

  /** For a driver that does not beat until it is asked. Nobody waits for this. */
  wake(): void {
    if (!this.host.silent) this.replica.current()?.catch(() => {});
  }

  current(): Promise<unknown> | undefined {
    if (this.replica.trusted || this.silent) return undefined;
    this.#waiting ??= this.unlessSilent(Promise.resolve(this.replica.current()))
      .catch(() => {})
      .finally(() => {
        this.#waiting = undefined;
      });
    return this.#waiting;
  }

  /** Undefined if the host falls silent first. */
  async unlessSilent<T>(work: Promise<T>): Promise<T | undefined> {
    let timer: NodeJS.Timeout | undefined;
    const silence = new Promise<undefined>((resolve) => {
      timer = setInterval(() => this.silent && resolve(undefined), GLANCE_MS);
    });
    return Promise.race([work, silence]).finally(() => clearInterval(timer));
  }

  all(): DomainRecord[] {
    if (this.replica.version === 0) return [...this.#remembered.values()];
    return this.replica.trusted ? this.replica.all() : this.replica.all().map(unknown);
  }

  find(uuid: string): DomainRecord | undefined {
    return this.replica.version === 0 ? this.#remembered.get(uuid) : this.#shown(this.replica.find(uuid));
  }

  findNamed(name: string): DomainRecord | undefined {
    return this.replica.version === 0
      ? this.all().find(({ dom }) => dom.name === name)
      : this.#shown(this.replica.findNamed(name));
  }

  lastKnown(uuid: string): DomainRecord | undefined {
    return this.replica.lastKnown(uuid) ?? this.find(uuid);
  }

  onEvent(listener: (event: DomainEvent) => void): () => void {
    return this.replica.onEvent(listener);
  }

  readonly call: Callee["call"] = (...args) => this.#reach(() => this.replica.call(...args));
  readonly open: Callee["open"] = (...args) => this.#reach(() => this.replica.open(...args));

  close(): void {
    if (!this.#isOurs) this.replica.close();
  }

  #shown(record: DomainRecord | undefined): DomainRecord | undefined {
    return !record || this.replica.trusted ? record : unknown(record);
  }

  /** A driver that is silent on a host that is not may be restarting, which a call waits for. */
  async #reach<T>(call: () => Promise<T>): Promise<T> {
    if (this.silent && this.host.silent) throw silentHostError(this.host);
    return call();
  }
}
