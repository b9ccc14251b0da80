import { basename, dirname, join } from "node:path";
import type { CallContext } from "@virtbus/bus";
import { type PoolDefinition, volumeXml } from "@virtbus/conf";
import {
  type Handlers,
  hasFlag,
  type ObjectRef,
  StorageVolumes,
  VolumeCreateFlag,
  VolumeInfoFlag,
  type VolumeRef,
  type VolumeReply,
  VolumeType,
  virtError,
} from "@virtbus/protocol";
import { folderOf } from "./directory-pool.js";
import { type Pools, poolAt } from "./pool-handlers.js";
import { download, upload } from "./transfer.js";
import type { Volumes } from "./volumes.js";

const {
  storageVolCreateXMLFrom: _a,
  storageVolResize: _b,
  storageVolWipePattern: _c,
  ...calls
} = StorageVolumes;
export const VOLUME_CALLS: typeof calls = calls;

/** In a directory pool, a volume's key is its path. */
function refOf(pool: PoolDefinition, name: string): VolumeRef {
  return { pool: pool.name, name, key: join(folderOf(pool), name) };
}

export function volumeHandlers(pools: Pools, volumes: Volumes): Handlers<typeof VOLUME_CALLS, CallContext> {
  const active = (ref: ObjectRef): PoolDefinition => pools.requireActive(pools.registry.get(ref));

  async function named(pool: PoolDefinition, name: string): Promise<VolumeRef> {
    if (await volumes.has(pool, name)) return refOf(pool, name);
    throw virtError("NO_STORAGE_VOL", `no storage vol with matching name '${name}'`);
  }

  /** The key that a client sends is never used as a path. */
  const pathOf = async ({ pool, name }: VolumeRef): Promise<string> =>
    (await named(active(pools.registry.named(pool)), name)).key;

  async function at(path: string, what: "key" | "path"): Promise<VolumeReply> {
    const pool = poolAt(pools, dirname(path))?.live;
    if (pool && (await volumes.has(pool, basename(path)))) return { vol: refOf(pool, basename(path)) };
    throw virtError("NO_STORAGE_VOL", `no storage vol with matching ${what} '${path}'`);
  }

  return {
    async storagePoolListAllVolumes({ pool, needResults }) {
      const live = active(pool);
      const names = await volumes.names(live);
      return { volumes: needResults ? names.map((name) => refOf(live, name)) : [], count: names.length };
    },

    storageVolLookupByName: async ({ pool, name }) => ({ vol: await named(active(pool), name) }),
    storageVolLookupByKey: ({ key }) => at(key, "key"),
    storageVolLookupByPath: ({ path }) => at(path, "path"),

    async storageVolCreateXML({ pool, xml, flags }) {
      const [live, volume] = [active(pool), volumeXml.parse(xml)];
      await volumes.create(live, volume, hasFlag(flags, VolumeCreateFlag.PREALLOCATE_METADATA));
      return { vol: refOf(live, volume.name) };
    },

    storageVolDelete: async ({ vol }) => volumes.delete(await pathOf(vol)),

    storageVolUpload: async (request, context) =>
      upload(await pathOf(request.vol), request, context.stream()),
    storageVolDownload: async (request, context) =>
      download(await pathOf(request.vol), request, context.stream()),

    async storageVolGetInfoFlags({ vol, flags }) {
      const {
        type,
        capacity,
        allocation,
        physical = allocation,
      } = await volumes.describe(vol.name, await pathOf(vol));
      return {
        type: type === "dir" ? VolumeType.DIR : VolumeType.FILE,
        capacity: BigInt(capacity.bytes),
        allocation: BigInt((hasFlag(flags, VolumeInfoFlag.PHYSICAL) ? physical : allocation).bytes),
      };
    },

    storageVolGetXMLDesc: async ({ vol }) => ({
      xml: volumeXml.format(await volumes.describe(vol.name, await pathOf(vol))),
    }),
    async storageVolResolve({ pool, name }) {
      const path = await pathOf({ pool, name, key: "" });
      const { type } = await volumes.describe(name, path);
      return { type: type === "dir" ? VolumeType.DIR : VolumeType.FILE, path };
    },
    async storageVolNoteFormats({ images }) {
      for (const { path, format } of images)
        if (poolAt(pools, dirname(path))) await volumes.note(path, format);
    },
    async storageVolListOverlays() {
      const overlays = [];
      for (const pool of pools.registry.all().flatMap(({ live }) => live ?? [])) {
        for (const name of await volumes.names(pool)) {
          const path = refOf(pool, name).key;
          const { backingStore } = await volumes.describe(name, path);
          if (backingStore) overlays.push({ path, backing: backingStore.path });
        }
      }
      return { overlays };
    },
    storageVolGetPath: async ({ vol }) => ({ text: await pathOf(vol) }),
  };
}
