import { setTimeout as sleep } from "node:timers/promises";
import { type AuditTrail, listHosts, type ServiceContext } from "@virtbus/bus";
import { domainXml, lockedResources } from "@virtbus/conf";
import {
  DomainDefinitions,
  DomainPower,
  type GuardedGuest,
  isVirtError,
  Leases,
  LockMode,
  messageOf,
  StorageVolumes,
  type Verdict,
  virtError,
  willingHosts,
} from "@virtbus/protocol";
import { rank } from "./bids.js";

const LOOK_MS = 1000;
/** This many hosts watch, in the order of their numbers, and each leaves the one before it this long to act. */
const [WATCHERS, TURN_MS] = [3, 5000];
const [FIRST_RETRY_MS, LAST_RETRY_MS] = [5000, 120_000];
/** A guest that has run this long has not been crashing in a loop. */
const FORGIVEN_MS = 300_000;

interface Attempts {
  /** When it was first seen without a host, or undefined if it has one now. */
  since?: number;
  last: number;
  pause: number;
}

/**
 * Starts the highly available guests that nobody runs. It need not be the only one that tries: the guest's lease
 * lets one start through.
 */
export class Restarts {
  readonly #attempts = new Map<string, Attempts>();
  readonly #stop = new AbortController();
  readonly #watching: Promise<void>;

  constructor(
    private readonly context: ServiceContext,
    private readonly audit: AuditTrail,
  ) {
    this.#watching = this.#watch();
  }

  async close(): Promise<void> {
    this.#stop.abort();
    await this.#watching;
  }

  async #watch(): Promise<void> {
    const { bus, log } = this.context;
    const { signal } = this.#stop;
    while (await sleep(LOOK_MS, true, { signal }).catch(() => false)) {
      if (bus.fleet.connected)
        await this.#look().catch((error: unknown) =>
          log.debug(`cannot look for guests to restart: ${messageOf(error)}`),
        );
    }
  }

  async #look(): Promise<void> {
    const { bus } = this.context;
    const place = (await listHosts(bus, 0))
      .filter(({ silent, presence }) => !silent && presence.locks)
      .findIndex(({ uuid }) => uuid === bus.host);
    if (place < 0 || place >= WATCHERS) return;
    const { guests } = await bus.peer("lockd").call(Leases.leasesListOrphans, {});
    const now = performance.now();
    for (const [uuid, attempts] of this.#attempts) {
      if (guests.some((guest) => guest.uuid === uuid)) continue;
      attempts.since = undefined;
      if (now - attempts.last > FORGIVEN_MS) this.#attempts.delete(uuid);
    }
    for (const guest of guests) {
      const attempts = this.#attempts.get(guest.uuid) ?? { last: now, pause: 0 };
      this.#attempts.set(guest.uuid, attempts);
      attempts.since ??= now;
      if (now - attempts.since < place * TURN_MS || now - attempts.last < attempts.pause) continue;
      // It may have been started and stopped on purpose since we looked.
      if (performance.now() - now > LOOK_MS) return;
      [attempts.last, attempts.pause] = [
        now,
        Math.min(Math.max(FIRST_RETRY_MS, 2 * attempts.pause), LAST_RETRY_MS),
      ];
      await this.#restart(guest);
    }
  }

  async #restart(guest: GuardedGuest): Promise<void> {
    const { bus, log } = this.context;
    const { name, uuid, xml } = guest;
    const note = (outcome: { detail: string } | { error: string }): void => {
      if ("error" in outcome) log.error(`'${name}' was not restarted: ${outcome.error}`);
      else log.warn(`restarted '${name}' ${outcome.detail}`);
      this.audit.record({
        caller: { name: "scheduler" },
        action: "restart",
        kind: "domain",
        name,
        uuid,
        ...outcome,
      });
    };
    try {
      const verdicts = await rank(bus, {
        hypervisor: "qemu",
        xml,
        starts: true,
        bringsDisks: false,
        notOn: [],
      });
      for (const verdict of willingHosts(verdicts, name)) {
        const failure = await this.#startOn(verdict, guest).catch((error: unknown) => error);
        note(
          failure
            ? { error: `on host '${verdict.name}': ${messageOf(failure)}` }
            : { detail: `on host '${verdict.name}': ${verdict.reason}` },
        );
        if (!failure || isVirtError(failure, "OPERATION_TIMEOUT")) return;
      }
    } catch (error) {
      note({ error: messageOf(error) });
    }
  }

  async #startOn({ host }: Verdict, { xml, persistentXml, keys }: GuardedGuest): Promise<void> {
    const { bus, log } = this.context;
    const definition = domainXml.parseStored(xml);
    for (const { type, source } of definition.devices.disks) {
      if (type !== "volume" || !source?.volume) continue;
      const { path } = await bus
        .peer("storage-driver", host)
        .call(StorageVolumes.storageVolResolve, { pool: source.pool ?? "", name: source.volume });
      source.resolved = { type: "file", path };
    }
    // Another file at the same path would be started without a word.
    const resources = lockedResources(definition).filter(({ mode }) => mode === LockMode.EXCLUSIVE);
    const { identities } = await bus.peer("lockd", host).call(Leases.leasesIdentify, { resources });
    const other = resources.find((_, at) => !identities[at]?.keys.some((key) => keys.includes(key)));
    if (other) throw virtError("OPERATION_INVALID", `'${other.name}' is not the storage that the guest had`);
    const driver = bus.peer("qemu-driver", host);
    await driver.call(DomainPower.domainCreateXML, { xml, flags: 0 });
    if (persistentXml === undefined) return;
    await driver
      .call(DomainDefinitions.domainDefineXMLFlags, { xml: persistentXml, flags: 0 })
      .catch((error: unknown) =>
        log.error(`'${definition.name}' runs, but is not defined there: ${messageOf(error)}`),
      );
  }
}
