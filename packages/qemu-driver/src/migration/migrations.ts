import { setMaxListeners } from "node:events";
import { join } from "node:path";
import type { ServiceContext } from "@virtbus/bus";
import { RecordStore } from "@virtbus/host";
import type { Domain, Migrations, Run } from "@virtbus/lifecycle";
import { messageOf, virtError } from "@virtbus/protocol";
import type { QemuGuest } from "../guest/guest.js";
import type { QemuHistory } from "../history/history.js";
import { Arrival, ArrivalRecord } from "./arrival.js";
import { Departure, DepartureRecord } from "./departure.js";
import type { MigrationSite } from "./site.js";

const RELISTEN_MS = 1000;

/** The migrations that this host is an end of. Each is on disk until both ends know how it went. */
export class QemuMigrations implements Migrations<QemuGuest> {
  readonly site: MigrationSite;
  readonly departures: Set<Departure> = new Set();
  readonly arrivals: Set<Arrival> = new Set();
  readonly #stores: { departures: RecordStore<DepartureRecord>; arrivals: RecordStore<ArrivalRecord> };
  /** Those from before the service started whose runs have not been adopted. */
  readonly #unclaimed = new Set<Departure | Arrival>();
  readonly #stop = new AbortController();

  constructor(
    readonly history: QemuHistory,
    context: ServiceContext,
  ) {
    this.site = { ...history.site, ...context, stopping: this.#stop.signal };
    setMaxListeners(0, this.#stop.signal);
    const { directory, log } = this.site.domains;
    this.#stores = {
      departures: new RecordStore(join(directory, "departures"), DepartureRecord),
      arrivals: new RecordStore(join(directory, "arrivals"), ArrivalRecord),
    };
    for (const [id, record] of this.#stores.departures.load(log))
      this.#unclaimed.add(this.depart(id, record));
    for (const [id, record] of this.#stores.arrivals.load(log)) {
      const arrival = this.expect(id, record);
      this.#unclaimed.add(arrival);
      if (record.state === "receiving")
        arrival.job.abort.abort(virtError("OPERATION_ABORTED", "the service restarted"));
      this.#relisten(arrival);
    }
  }

  depart(id: string, record: DepartureRecord): Departure {
    const departure = new Departure(this.site, this.#stores.departures, id, record);
    this.departures.add(departure);
    this.#inBackground(record.name, departure.talk(), () => this.departures.delete(departure));
    return departure;
  }

  expect(id: string, record: ArrivalRecord): Arrival {
    const arrival = new Arrival(this.site, this.#stores.arrivals, id, record);
    this.arrivals.add(arrival);
    this.#inBackground(record.name, arrival.linger(), () => this.arrivals.delete(arrival));
    return arrival;
  }

  async conclude(domain: Domain<QemuGuest>, run: Run<QemuGuest>): Promise<void> {
    const isOpen = (one: Departure | Arrival): boolean =>
      one instanceof Arrival ? !one.over : !one.record.settled;
    const own = [...this.#unclaimed].filter((one) => one.record.token === run.identity.token && isOpen(one));
    for (const one of own) this.#unclaimed.delete(one);
    const live = { ...this.site, domain, run };
    for (const one of own) await (one instanceof Arrival ? one.attend(live) : one.conclude(live));
    // It must not be taken for a guest that is merely paused.
    if (own.length > 0) this.site.stopping.throwIfAborted();
  }

  recovered(): void {
    for (const one of this.#unclaimed) this.#inBackground(one.record.name, Promise.resolve(one.abandon()));
    this.#unclaimed.clear();
  }

  close(): void {
    this.#stop.abort();
  }

  /** The source knows only this port, so it is tried until it is free. */
  #relisten(arrival: Arrival): void {
    arrival.listen(arrival.record.control.port).catch((error: unknown) => {
      this.site.log.warn(`the source of '${arrival.record.name}' cannot reach us: ${messageOf(error)}`);
      setTimeout(() => this.arrivals.has(arrival) && this.#relisten(arrival), RELISTEN_MS).unref();
    });
  }

  #inBackground(name: string, work: Promise<void>, then?: () => void): void {
    this.site.domains.inBackground(`migration of '${name}'`, work.finally(then));
  }
}
