import { join, normalize } from "node:path";
import type { ServiceContext } from "@virtbus/bus";
import { type PoolDefinition, poolXml } from "@virtbus/conf";
import { isWithin } from "@virtbus/host";
import { oncePerBoot, type Resource, Resources } from "@virtbus/lifecycle";
import {
  codecOf,
  type GuestStorage,
  messageOf,
  type ObjectRef,
  type PoolEvent,
  virtError,
} from "@virtbus/protocol";
import type { Backends } from "./backends.js";

export type Pool = Resource<PoolDefinition>;

const events = codecOf("PoolEvent");

function announce({ bus }: ServiceContext, event: PoolEvent): void {
  bus.publish("storage-driver", "pools", events, event);
}

/** Whether the first pool's folder or device only exists once the second has started. */
function liesIn({ target, source }: PoolDefinition, outer: PoolDefinition): boolean {
  const paths = [target.path, ...source.devices.map(({ path }) => path)];
  return outer.type !== "dir" && paths.some((path) => path?.startsWith(`${outer.target.path}/`));
}

/** A pool comes after any that it can lie in. */
function inOrderOfStart(pools: Pool[]): Pool[] {
  const depth = (pool: Pool): number => pool.definition().target.path?.length ?? 0;
  const isBlock = (pool: Pool): number => Number(["disk", "logical"].includes(pool.definition().type));
  return pools.sort((one, other) => isBlock(other) - isBlock(one) || depth(one) - depth(other));
}

/** The stops of pools whose start an earlier run of the service did not finish. */
interface Cleanups {
  /** A stop that begins now is not waited for. */
  deferred: boolean;
  /** By UUID. */
  running: Map<string, Promise<void>>;
}

/** The host's storage pools, of every type. */
export class Pools extends Resources<PoolDefinition> {
  /** By UUID, the starts that the host's boot brought on and that have not ended. */
  readonly #autostarts = new Map<string, Promise<void>>();
  readonly #cleanups: Cleanups;

  /** `onActive` hears of each pool that starts or is found active. It is not waited for. */
  constructor(
    readonly backends: Backends,
    private readonly site: ServiceContext,
    onActive: (pool: PoolDefinition) => void,
  ) {
    const cleanups: Cleanups = { deferred: false, running: new Map() };
    const stop = async (pool: PoolDefinition): Promise<void> =>
      backends.claims(pool).length > 0 ? backends.of(pool).stop(pool) : undefined;
    super(
      {
        folder: "pools",
        wording: { noun: "storage pool", shortNoun: "pool", notFound: "NO_STORAGE_POOL" },
        format: poolXml,
        admit(pool, others) {
          backends.admit(pool);
          const claims = backends.claims(pool);
          const rival = others.find((other) =>
            backends.claims(other).some((claim) => claims.includes(claim)),
          );
          if (rival)
            throw virtError("OPERATION_FAILED", `Storage source conflict with pool: '${rival.name}'`);
        },
        async start(pool) {
          await cleanups.running.get(pool.uuid);
          await backends.check(pool).start(pool);
        },
        async stop(pool) {
          if (!cleanups.deferred) return stop(pool);
          const warn = (error: unknown): void =>
            site.log.warn(`storage pool ${pool.name}: ${messageOf(error)}`);
          cleanups.running.set(pool.uuid, stop(pool).catch(warn));
        },
        activated: async (pool) => onActive(pool),
        announce(pool, event) {
          announce(site, { pool: pool.ref, lifecycle: { event, detail: 0 } });
        },
      },
      site,
    );
    this.#cleanups = cleanups;
  }

  /** The service's start does not wait for the clean-up after a pool's half-done start, whose storage may hang. */
  override async load(): Promise<void> {
    this.#cleanups.deferred = true;
    await super.load().finally(() => {
      this.#cleanups.deferred = false;
    });
  }

  override async stop(ref: ObjectRef): Promise<void> {
    await super.stop(ref).catch(async (error: unknown) => {
      // A pool that is busy stays as it was, so the next start of the service must not take it for half stopped.
      if (this.registry.find(ref.uuid)?.live)
        await this.update(ref, { live: true, config: false }, (live) => live);
      throw error;
    });
  }

  announce(event: PoolEvent): void {
    announce(this.site, event);
  }

  active(ref: ObjectRef): PoolDefinition {
    return this.requireActive(this.registry.get(ref));
  }

  allActive(): PoolDefinition[] {
    return this.registry.all().flatMap(({ live }) => live ?? []);
  }

  /** The pools whose target this is, active or not. Disks share theirs. */
  at(folder: string): Pool[] {
    const wanted = normalize(folder).replace(/(?<=.)\/$/, "");
    return this.registry.all().filter((pool) => pool.definition().target.path === wanted);
  }

  /** Starts the marked pools side by side, so that one on dead storage holds up no other. */
  autostart(): Promise<void> {
    const { layout, log } = this.site;
    return oncePerBoot(join(layout.run, "pools"), async () => {
      const marked = this.registry.all().filter(({ autostart, live }) => autostart && !live);
      // A pool waits only for those that come before it here, so no two wait for each other.
      for (const pool of inOrderOfStart(marked)) {
        const outer = marked.filter((other) => liesIn(pool.definition(), other.definition()));
        const started = Promise.all(outer.map(({ uuid }) => this.#autostarts.get(uuid)))
          .then(() => this.start(pool))
          .catch((error: unknown) => log.error(`storage pool ${pool.name}: ${messageOf(error)}`))
          .finally(() => this.#autostarts.delete(pool.uuid));
        this.#autostarts.set(pool.uuid, started);
      }
      await Promise.all(this.#autostarts.values());
    });
  }

  /** Starts the pools that a guest names, and those without which its paths lead nowhere. */
  async startAllForGuest({ pools: names, paths }: GuestStorage): Promise<void> {
    const provides = (pool: PoolDefinition): boolean => {
      const folder = ["dir", "disk"].includes(pool.type) ? undefined : this.backends.folderOf(pool);
      return folder !== undefined && paths.some((path) => isWithin(path, folder));
    };
    const all = this.registry.all();
    const needed = new Set(all.filter((pool) => names.includes(pool.name) || provides(pool.definition())));
    for (const pool of needed) {
      for (const outer of all.filter((other) => liesIn(pool.definition(), other.definition())))
        needed.add(outer);
    }
    for (const pool of inOrderOfStart([...needed])) {
      await this.#autostarts.get(pool.uuid);
      await this.startForGuest(pool);
    }
  }

  /** Like `active`, but it waits for a start that is under way. */
  async activeSoon(name: string): Promise<PoolDefinition> {
    const pool = this.registry.named(name);
    await this.#autostarts.get(pool.uuid);
    return pool.live ?? this.registry.change(pool, "resolve", async () => this.requireActive(pool));
  }
}
