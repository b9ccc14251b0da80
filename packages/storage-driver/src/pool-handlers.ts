import { normalize } from "node:path";
import { type PoolDefinition, poolXml } from "@virtbus/conf";
import type { Resource, Resources } from "@virtbus/lifecycle";
import {
  type Handlers,
  hasFlag,
  matchesGroups,
  type ObjectRef,
  PoolCreateFlag,
  PoolDefineFlag,
  PoolListFlag,
  PoolState,
  PoolXmlFlag,
  StoragePools,
  virtError,
} from "@virtbus/protocol";
import { buildPool, deletePool, describePool, folderOf, listFolder, spaceOf } from "./directory-pool.js";

const { connectGetStoragePoolCapabilities: _a, connectFindStoragePoolSources: _b, ...calls } = StoragePools;
export const POOL_CALLS: typeof calls = calls;

export type Pools = Resources<PoolDefinition>;

const TYPE_FLAGS = new Map(Object.entries(PoolListFlag).filter(([, bit]) => bit >= PoolListFlag.DIR));
const ANY_TYPE: number = [...TYPE_FLAGS.values()].reduce<number>((mask, bit) => mask | bit, 0);

function matches(pool: Resource<PoolDefinition>, flags: number): boolean {
  const typeFlag = TYPE_FLAGS.get(pool.definition().type.toUpperCase().replace("-", "_")) ?? 0;
  return matchesGroups(flags, [...pool.listGroups, [ANY_TYPE, typeFlag]]);
}

/** The active pool whose folder this is. */
export function poolAt({ registry }: Pools, folder: string): Resource<PoolDefinition> | undefined {
  const wanted = normalize(folder).replace(/(?<=.)\/$/, "");
  return registry.all().find(({ live }) => live?.target.path === wanted);
}

export function poolHandlers(pools: Pools): Handlers<typeof POOL_CALLS, unknown> {
  const { registry } = pools;
  const preparation = (flags: number): typeof buildPool | undefined =>
    hasFlag(flags, PoolCreateFlag.BUILD) ? buildPool : undefined;
  const whileInactive = (
    ref: ObjectRef,
    name: string,
    adverb: "already" | "still",
    job: typeof buildPool,
  ): Promise<void> =>
    registry.change(ref, name, (pool) => {
      pools.requireInactive(pool, adverb);
      return job(pool.definition());
    });

  return {
    connectListAllStoragePools({ needResults, flags }) {
      const found = registry.all().filter((pool) => matches(pool, flags));
      return { pools: needResults ? found.map(({ ref }) => ref) : [], count: found.length };
    },

    storagePoolLookupByName: ({ name }) => ({ pool: registry.named(name).ref }),
    storagePoolLookupByUUID: (request) => ({ pool: registry.get(request).ref }),
    storagePoolLookupByVolume: ({ vol }) => ({ pool: registry.named(vol.pool).ref }),

    storagePoolLookupByTargetPath({ path }) {
      const pool = poolAt(pools, path);
      if (!pool) throw virtError("NO_STORAGE_POOL", `no storage pool with matching target path '${path}'`);
      return { pool: pool.ref };
    },

    async storagePoolDefineXML({ xml, flags }) {
      const definition = poolXml.parse(xml);
      if (hasFlag(flags, PoolDefineFlag.VALIDATE)) {
        poolXml.requireModelled(definition, "XML_INVALID_SCHEMA");
        folderOf(definition);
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

    storagePoolBuild: ({ pool }) => whileInactive(pool, "build", "already", buildPool),
    storagePoolDelete: ({ pool }) => whileInactive(pool, "delete", "still", deletePool),
    storagePoolCreate: ({ pool, flags }) => pools.start(pool, preparation(flags)),
    storagePoolDestroy: ({ pool }) => pools.stop(pool),

    // Nothing is cached, so all that is left to do is to say whether the folder can still be read.
    async storagePoolRefresh({ pool }) {
      await listFolder(pools.requireActive(registry.get(pool)));
    },

    async storagePoolGetInfo({ pool }) {
      const { live } = registry.get(pool);
      const { capacity = 0, allocation = 0, available = 0 } = live ? await spaceOf(live) : {};
      const state = live ? PoolState.RUNNING : PoolState.INACTIVE;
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
      // One pool whose folder has gone must not stop a client that reads them all.
      const described = await describePool(definition, definition === found.live).catch(() =>
        describePool(definition, false),
      );
      return { xml: poolXml.format(described) };
    },

    storagePoolIsActive: ({ pool }) => ({ value: registry.get(pool).live !== undefined }),
    storagePoolIsPersistent: ({ pool }) => ({ value: registry.get(pool).config !== undefined }),
    storagePoolGetAutostart: ({ pool }) => ({ value: registry.get(pool).autostart }),
    storagePoolSetAutostart: ({ pool, autostart }) => pools.setAutostart(pool, autostart),
  };
}
