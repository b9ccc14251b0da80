import { formatXml, type PoolDefinition, poolSourceXml, poolXml, tag } from "@virtbus/conf";
import {
  type Handlers,
  hasFlag,
  matchesGroups,
  type ObjectRef,
  PoolBuildFlag,
  PoolCreateFlag,
  PoolDefineFlag,
  PoolLifecycle,
  PoolListFlag,
  PoolState,
  PoolXmlFlag,
  type StoragePools,
  virtError,
} from "@virtbus/protocol";
import type { FsPools } from "../trees/fs-pools.js";
import type { Overwrite, Survey } from "./backend.js";
import { type BuildSite, buildPool } from "./build.js";
import type { Pool, Pools } from "./pools.js";

const TYPE_FLAGS = new Map(Object.entries(PoolListFlag).filter(([, bit]) => bit >= PoolListFlag.DIR));
const ANY_TYPE: number = [...TYPE_FLAGS.values()].reduce<number>((mask, bit) => mask | bit, 0);

function matches(pool: Pool, flags: number): boolean {
  const typeFlag = TYPE_FLAGS.get(pool.definition().type.toUpperCase().replace("-", "_")) ?? 0;
  return matchesGroups(flags, [...pool.listGroups, [ANY_TYPE, typeFlag]]);
}

function overwriteOf(flags: number, always: number, never: number): Overwrite {
  if (hasFlag(flags, always) && hasFlag(flags, never))
    throw virtError("INVALID_ARG", "the flags to overwrite and not to overwrite are mutually exclusive");
  return hasFlag(flags, always) ? "always" : hasFlag(flags, never) ? "never" : undefined;
}

/** The definition with what the host says of an active pool, or with zeros. */
function described(pool: PoolDefinition, survey: Survey | undefined): PoolDefinition {
  const size = (bytes = 0): { unit: string; bytes: number } => ({ unit: "bytes", bytes });
  const devices = pool.source.devices.map((device) => ({
    ...device,
    freeExtents: survey?.freeExtents ?? [],
  }));
  return {
    ...pool,
    capacity: size(survey?.capacity),
    allocation: size(survey?.allocation),
    available: size(survey?.available),
    source: { ...pool.source, devices },
    target: { ...pool.target, permissions: survey?.permissions ?? pool.target.permissions },
  };
}

export function poolHandlers(
  pools: Pools,
  site: BuildSite,
  fsPools: FsPools,
): Handlers<typeof StoragePools, unknown> {
  const { registry, backends } = pools;

  function preparation(flags: number): ((pool: PoolDefinition) => Promise<void>) | undefined {
    const overwrite = overwriteOf(flags, PoolCreateFlag.BUILD_OVERWRITE, PoolCreateFlag.BUILD_NO_OVERWRITE);
    return flags === 0 ? undefined : (pool) => buildPool(site, pool, overwrite);
  }

  function whileInactive(
    ref: ObjectRef,
    name: "build" | "delete",
    job: (pool: PoolDefinition) => Promise<void>,
  ): Promise<void> {
    return registry.change(ref, name, async (pool) => {
      pools.requireInactive(pool, name === "build" ? "already" : "still");
      await job(pool.definition());
      const event = name === "build" ? PoolLifecycle.CREATED : PoolLifecycle.DELETED;
      pools.announce({ pool: pool.ref, lifecycle: { event, detail: 0 } });
    });
  }

  /** One pool whose storage has gone must not stop a client that reads them all. */
  const surveyOf = async (live: PoolDefinition | undefined): Promise<Survey | undefined> =>
    live &&
    backends
      .of(live)
      .survey(live)
      .catch(() => undefined);

  return {
    connectListAllStoragePools({ needResults, flags }) {
      const found = registry.all().filter((pool) => matches(pool, flags));
      return { pools: needResults ? found.map(({ ref }) => ref) : [], count: found.length };
    },

    storagePoolLookupByName: ({ name }) => ({ pool: registry.named(name).ref }),
    storagePoolLookupByUUID: (request) => ({ pool: registry.get(request).ref }),
    storagePoolLookupByVolume: ({ vol }) => ({ pool: registry.named(vol.pool).ref }),

    storagePoolLookupByTargetPath({ path }) {
      const pool = pools.at(path).find(({ live }) => live);
      if (!pool) throw virtError("NO_STORAGE_POOL", `no storage pool with matching target path '${path}'`);
      return { pool: pool.ref };
    },

    async storagePoolDefineXML({ xml, flags }) {
      const definition = poolXml.parse(xml);
      if (hasFlag(flags, PoolDefineFlag.VALIDATE)) {
        poolXml.requireModelled(definition, "XML_INVALID_SCHEMA");
        backends.check(definition);
      }
      return { pool: await pools.define(definition) };
    },

    storagePoolCreateXML: async ({ xml, flags }) => ({
      pool: await pools.create(poolXml.parse(xml), preparation(flags)),
    }),

    storagePoolUndefine({ pool }) {
      pools.requireInactive(registry.get(pool), "still");
      return pools.undefine(pool);
    },

    storagePoolBuild({ pool, flags }) {
      const overwrite = overwriteOf(flags, PoolBuildFlag.OVERWRITE, PoolBuildFlag.NO_OVERWRITE);
      return whileInactive(pool, "build", (definition) => buildPool(site, definition, overwrite));
    },
    storagePoolDelete: ({ pool }) =>
      whileInactive(pool, "delete", (definition) => backends.check(definition).delete(definition)),
    storagePoolCreate: ({ pool, flags }) => pools.start(pool, preparation(flags)),
    storagePoolDestroy: ({ pool }) => pools.stop(pool),

    // Nothing is cached, so all that is left to do is to say whether the volumes can still be read.
    async storagePoolRefresh({ pool }) {
      const live = pools.active(pool);
      await backends.of(live).volumes.list(live);
      pools.announce({ pool: { name: live.name, uuid: live.uuid }, refresh: {} });
    },

    async storagePoolGetInfo({ pool }) {
      const { live } = registry.get(pool);
      const survey = await surveyOf(live);
      const { capacity = 0, allocation = 0, available = 0 } = survey ?? {};
      const state = survey ? PoolState.RUNNING : live ? PoolState.INACCESSIBLE : PoolState.INACTIVE;
      return {
        state,
        capacity: BigInt(capacity),
        allocation: BigInt(allocation),
        available: BigInt(available),
      };
    },

    async storagePoolGetXMLDesc({ pool, flags }) {
      const found = registry.get(pool);
      const definition = found.definition(hasFlag(flags, PoolXmlFlag.INACTIVE));
      const survey = definition === found.live ? await surveyOf(definition) : undefined;
      return { xml: poolXml.format(described(definition, survey)) };
    },

    connectGetStoragePoolCapabilities: () => ({ xml: backends.capabilities() }),

    async connectFindStoragePoolSources({ type, xml }) {
      const backend = backends.find(type);
      if (!backend?.findSources)
        throw virtError("NO_SUPPORT", `pool type '${type}' does not support source discovery`);
      const sources = await backend.findSources(xml ? poolSourceXml.parse(xml) : undefined);
      return {
        xml: formatXml(
          tag(
            "sources",
            {},
            sources.map((source) => poolSourceXml.tree(source)),
          ),
        ),
      };
    },

    storagePoolIsActive: ({ pool }) => ({ value: registry.get(pool).live !== undefined }),
    storagePoolIsPersistent: ({ pool }) => ({ value: registry.get(pool).config !== undefined }),
    storagePoolGetAutostart: ({ pool }) => ({ value: registry.get(pool).autostart }),
    storagePoolSetAutostart: ({ pool, autostart }) => pools.setAutostart(pool, autostart),
    storagePoolStartForGuest: (request) => pools.startAllForGuest(request),

    storagePoolListFolders() {
      const folders = registry.all().flatMap((pool) => {
        const path = backends.folderOf(pool.definition());
        return path ? { name: pool.name, path } : [];
      });
      return { folders: [...folders, ...fsPools.all().map(({ name, path }) => ({ name, path }))] };
    },
  };
}
