import { join } from "node:path";
import { type AuditTrail, findHost, listHosts, type ServiceContext } from "@virtbus/bus";
import { RecordStore, Turns } from "@virtbus/host";
import {
  Cluster,
  type DomainRecord,
  hasFlag,
  isActive,
  MigrateFlag,
  type Move,
  messageOf,
  moveDomain,
  willingHosts,
} from "@virtbus/protocol";
import * as v from "valibot";
import { rank, recordsOf } from "./bids.js";

/** A guest that a drain has moved away, and how. */
const Evacuee = v.object({ name: v.string(), flags: v.number() });

/** Empties this host, and fills it again. */
export class Drainer {
  readonly #turns = new Turns();

  constructor(
    private readonly context: ServiceContext,
    private readonly audit: AuditTrail,
  ) {}

  /** One guest at a time, so that each is placed knowing where the last went. */
  drain(flags: number): Promise<Move[]> {
    const { bus } = this.context;
    return this.#turns.run("", async () => {
      await this.#mark(true);
      const moves: Move[] = [];
      const waiting = (await recordsOf(bus, "qemu")).sort(
        (one, other) => Number(isActive(other)) - Number(isActive(one)),
      );
      for (const { dom } of waiting) {
        const record = (await recordsOf(bus, "qemu")).find((one) => one.dom.uuid === dom.uuid);
        if (record) moves.push(await this.#noted("drain", record, () => this.#evacuate(record, flags)));
      }
      const containers = await recordsOf(bus, "lxc").catch(() => []);
      return [
        ...moves,
        ...containers.map(({ dom }) => ({ name: dom.name, reason: "a container cannot migrate" })),
      ];
    });
  }

  restore(leaveGuests: boolean): Promise<Move[]> {
    const { bus, log } = this.context;
    return this.#turns.run("", async () => {
      await this.#mark(false);
      const [moves, store, hosts] = [[] as Move[], this.#evacuees(), await listHosts(bus)];
      for (const [uuid, { name, flags }] of store.load(log)) {
        const copies = await Promise.all(
          hosts.map(async ({ uuid: host, silent }) => {
            const records = silent || leaveGuests ? [] : await recordsOf(bus, "qemu", host).catch(() => []);
            return records.filter(({ dom }) => dom.uuid === uuid).map((record) => ({ host, record }));
          }),
        );
        const [copy] = copies
          .flat()
          .sort((one, other) => Number(isActive(other.record)) - Number(isActive(one.record)));
        const comeBack = async (from: string, record: DomainRecord): Promise<Move> => {
          await this.#move(record, from, bus.host, flags);
          return { name, host: findHost(hosts, bus.host).presence.name, reason: "it was drained from here" };
        };
        const move =
          copy &&
          copy.host !== bus.host &&
          (await this.#noted("restore", copy.record, () => comeBack(copy.host, copy.record)));
        const unseen = !copy && !leaveGuests && hosts.some(({ silent }) => silent);
        if (move || unseen) moves.push(move || { name, reason: "it may be on a host that is silent" });
        if (move ? move.host : !unseen) await store.remove(uuid);
      }
      return moves;
    });
  }

  async #evacuate(record: DomainRecord, flags: number): Promise<Move> {
    const { bus } = this.context;
    const { dom, xml } = record;
    const starts = isActive(record);
    const bringsDisks = starts && hasFlag(flags, MigrateFlag.COPY_DISKS | MigrateFlag.COPY_TOP_IMAGES);
    const verdicts = await rank(bus, { hypervisor: "qemu", xml, starts, bringsDisks, notOn: [bus.host] });
    const other = verdicts.find(({ active }) => active) ?? verdicts.find(({ active }) => active === false);
    if (!starts && other)
      return {
        name: dom.name,
        host: other.name,
        reason: "it is there already, so the definition here is an old one, and stays",
      };
    const hosts = willingHosts(verdicts, dom.name);
    await this.#evacuees().write(dom.uuid, { name: dom.name, flags });
    const failures: string[] = [];
    for (const { host, name, reason } of hosts) {
      try {
        await this.#move(record, bus.host, host, flags);
        return { name: dom.name, host: name, reason };
      } catch (error) {
        failures.push(`${name}: ${messageOf(error)}`);
      }
    }
    return { name: dom.name, reason: failures.join("\n") };
  }

  #move(record: DomainRecord, from: string, to: string, flags: number): Promise<void> {
    const { bus } = this.context;
    return moveDomain(bus.peer("qemu-driver", from), bus.peer("qemu-driver", to), record, flags);
  }

  async #noted(
    action: string,
    { dom: { name, uuid } }: DomainRecord,
    move: () => Promise<Move>,
  ): Promise<Move> {
    const done = await move().catch((error: unknown): Move => ({ name, reason: messageOf(error) }));
    const outcome = done.host ? { detail: `to host '${done.host}': ${done.reason}` } : { error: done.reason };
    this.audit.record({ caller: { name: "scheduler" }, action, kind: "domain", name, uuid, ...outcome });
    return done;
  }

  async #mark(drained: boolean): Promise<void> {
    await this.context.bus
      .peer("cluster")
      .call(Cluster.clusterChangeHost, { labels: [], unlabel: [], drained });
  }

  #evacuees(): RecordStore<v.InferOutput<typeof Evacuee>> {
    return new RecordStore(join(this.context.layout.state, "scheduler", "drained"), Evacuee);
  }
}
