import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { PULSE_MS, type ServiceContext } from "@virtbus/bus";
import {
  BOOT_ID,
  formatRecord,
  hostNameOf,
  RecordStore,
  recordIfPresent,
  Turns,
  writeDurably,
} from "@virtbus/host";
import {
  codecOf,
  type FleetHost,
  type HostChange,
  Locks,
  messageOf,
  type Presence,
  virtError,
} from "@virtbus/protocol";
import * as v from "valibot";
import { clusterFolder } from "./host-key.js";

const presences = codecOf("Presence");
/** A host that has missed this many beats is silent. */
const SILENT_BEATS = 3;
/** A new host is answered at once, but a crowd of them only once. */
const GREETING_MS = 20;

const PresenceRecord = v.object({
  name: v.string(),
  number: v.number(),
  since: v.string(),
  labels: v.array(v.object({ name: v.string(), value: v.string() })),
  drained: v.boolean(),
  locks: v.boolean(),
  machine: v.string(),
  removed: v.array(v.string()),
});

export function changed(own: Presence, { labels, unlabel, drained }: HostChange): Partial<Presence> {
  if (labels.some(({ name }) => !name)) throw virtError("INVALID_ARG", "a label needs a name");
  const kept = own.labels.filter(({ name }) => !unlabel.includes(name));
  return {
    labels: [...new Map([...kept, ...labels].map((label) => [label.name, label])).values()],
    drained: drained ?? own.drained,
  };
}

/** Says that this host is there, and remembers the others. Each host has its own list, so none depends on another's. */
export class Roster {
  #own: Presence;
  readonly #others = new Map<string, { presence: Presence; missed: number }>();
  readonly #store: RecordStore<Presence>;
  readonly #ownFile: string;
  readonly #turns = new Turns();
  readonly #unsubscribe: () => void;
  readonly #ticker: NodeJS.Timeout;
  #greeting: NodeJS.Timeout | undefined;

  constructor(private readonly context: ServiceContext) {
    const { bus, layout, log } = context;
    this.#ownFile = join(clusterFolder(layout), "presence.json");
    this.#own = {
      ...{ number: 0, since: "", labels: [], drained: false, locks: false, removed: [] },
      ...recordIfPresent(this.#ownFile, PresenceRecord),
      ...{ name: hostNameOf(layout), machine: BOOT_ID },
    };
    this.#store = new RecordStore(join(clusterFolder(layout), "hosts"), PresenceRecord);
    for (const [uuid, presence] of this.#store.load(log))
      this.#others.set(uuid, { presence, missed: SILENT_BEATS + 1 });
    this.#unsubscribe = bus.hearFleet("cluster", "presence", presences, (presence, host) =>
      this.#heard(host, presence),
    );
    this.#ticker = setInterval(() => this.#tick(), PULSE_MS);
  }

  /** In the order of their numbers. */
  get hosts(): FleetHost[] {
    const others = [...this.#others].map(([uuid, { presence, missed }]) => ({
      uuid,
      presence,
      silent: missed > SILENT_BEATS,
    }));
    return [{ uuid: this.context.bus.host, presence: this.#own, silent: false }, ...others].sort(
      (one, other) => one.presence.number - other.presence.number,
    );
  }

  change(change: (own: Presence) => Partial<Presence>): Promise<void> {
    return this.#turns.run("", async () => {
      const own = { ...this.#own, ...change(this.#own) };
      if (!isDeepStrictEqual(own, this.#own)) await writeDurably(this.#ownFile, formatRecord(own));
      this.#own = own;
      this.#changed();
      this.#beat();
    });
  }

  /** The others learn it from our beats, and forget the host when it is silent to them. */
  async remove(uuid: string): Promise<void> {
    await this.change(({ removed }) => ({ removed: [...new Set([...removed, uuid])] }));
    await this.#forget(uuid);
  }

  async forgetAll(): Promise<void> {
    await this.change(() => ({ number: 0, since: "", removed: [] }));
    for (const uuid of this.#others.keys()) await this.#forget(uuid);
  }

  async close(): Promise<void> {
    clearInterval(this.#ticker);
    clearTimeout(this.#greeting);
    this.#unsubscribe();
    await this.#turns.run("", async () => {});
  }

  #beat(): void {
    const { bus } = this.context;
    if (bus.fleet.connected) bus.publish("cluster", "presence", presences, this.#own);
  }

  #tick(): void {
    const { bus, log } = this.context;
    this.#beat();
    for (const other of this.#others.values()) {
      if (other.missed++ !== SILENT_BEATS) continue;
      log.warn(`host '${other.presence.name}' is silent`);
      this.#changed();
    }
    if (bus.fleet.membership && !this.#own.locks) {
      const noted = (): Promise<void> => this.change(() => ({ locks: true }));
      bus
        .peer("lockd")
        .call(Locks.locksList, {})
        .then(noted)
        .catch(() => {});
    }
  }

  #heard(uuid: string, presence: Presence): void {
    const before = this.#others.get(uuid);
    this.#others.set(uuid, { presence, missed: 0 });
    for (const gone of presence.removed) {
      if ((this.#others.get(gone)?.missed ?? 0) > SILENT_BEATS) this.#inBackground(this.#forget(gone));
    }
    const [returned, differs] = [
      !before || before.missed > SILENT_BEATS,
      !isDeepStrictEqual(before?.presence, presence),
    ];
    if (differs) this.#inBackground(this.#store.write(uuid, presence));
    if (returned || differs) this.#changed();
    if (returned) {
      this.#greeting ??= setTimeout(() => {
        this.#greeting = undefined;
        this.#beat();
      }, GREETING_MS);
    }
    // It has joined again.
    if (!before && this.#own.removed.includes(uuid))
      this.#inBackground(this.change(({ removed }) => ({ removed: removed.filter((one) => one !== uuid) })));
    const { number, since } = this.#own;
    if (presence.number === number && `${presence.since} ${uuid}` < `${since} ${this.context.bus.host}`) {
      const next = (): number => Math.max(...this.hosts.map((host) => host.presence.number)) + 1;
      this.#inBackground(this.change((own) => (own.number === number ? { number: next() } : {})));
    }
  }

  async #forget(uuid: string): Promise<void> {
    this.#others.delete(uuid);
    this.#changed();
    await this.#store.remove(uuid);
  }

  #changed(): void {
    this.context.bus.publish("cluster", "hosts", codecOf("Empty"), {});
  }

  #inBackground(work: Promise<void>): void {
    work.catch((error: unknown) =>
      this.context.log.error(`the list of hosts is not stored: ${messageOf(error)}`),
    );
  }
}
