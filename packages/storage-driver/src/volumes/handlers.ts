import { basename, dirname, normalize } from "node:path";
import type { CallContext } from "@virtbus/bus";
import { type PoolDefinition, type VolumeDefinition, volumeXml } from "@virtbus/conf";
import { userFiles } from "@virtbus/host";
import {
  type Handlers,
  hasFlag,
  type StorageVolumes,
  VolumeCloneFlag,
  VolumeCreateFlag,
  VolumeDeleteFlag,
  VolumeInfoFlag,
  type VolumeRef,
  type VolumeReply,
  VolumeType,
  virtError,
  WipeAlgorithm,
} from "@virtbus/protocol";
import type { Volume, VolumeStore } from "../pools/backend.js";
import type { Pools } from "../pools/pools.js";
import { isEntryName } from "../unfinished.js";
import { createVolume } from "./creation.js";
import { describeVolume, sizesOf } from "./description.js";
import { noteFormat } from "./format-changes.js";
import { replacementOf } from "./format-records.js";
import { PoolOverlays } from "./overlays.js";
import type { Creation } from "./recipe.js";
import { resizeVolume } from "./resize.js";
import type { VolumeSite } from "./site.js";
import { transferHandlers } from "./transfer-handlers.js";
import { passesOf, wipeVolume } from "./wipe.js";

const TYPES = { file: VolumeType.FILE, block: VolumeType.BLOCK, dir: VolumeType.DIR };

const refOf = ({ pool, name, key }: Volume): VolumeRef => ({ pool: pool.name, name, key });

function parse(xml: string, flags: number): VolumeDefinition {
  const volume = volumeXml.parse(xml);
  if (hasFlag(flags, VolumeCreateFlag.VALIDATE)) volumeXml.requireModelled(volume, "XML_INVALID_SCHEMA");
  return volume;
}

async function forgetRemoved({ records }: VolumeSite, { path, block }: Volume): Promise<void> {
  // Otherwise a power cut could bring the file back without its format's record.
  if (!block) await userFiles.syncDirectory(dirname(path));
  await records.forget(path);
  await records.forget(replacementOf(path));
}

export function volumeHandlers(pools: Pools, site: VolumeSite): Handlers<typeof StorageVolumes, CallContext> {
  const { exclusion, images } = site;
  const overlays = new PoolOverlays(site);
  const storeOf = (pool: PoolDefinition): VolumeStore => site.backends.of(pool).volumes;

  async function named(pool: PoolDefinition, name: string): Promise<Volume> {
    const volume = await storeOf(pool).find(pool, name);
    if (!volume) throw virtError("NO_STORAGE_VOL", `no storage vol with matching name '${name}'`);
    return volume;
  }

  /** The key that a client sends is never used as a path. */
  const find = ({ pool, name }: VolumeRef): Promise<Volume> =>
    named(pools.active(pools.registry.named(pool)), name);

  /** Only the folder that a path names is asked, so a dead one elsewhere does not matter. */
  async function search(what: "key" | "path", given: string): Promise<VolumeReply> {
    const wanted = given.startsWith("/") ? normalize(given) : given;
    for (const { live } of pools.at(dirname(wanted))) {
      const volume =
        live && storeOf(live).type === "file" && (await storeOf(live).find(live, basename(wanted)));
      if (volume) return { vol: refOf(volume) };
    }
    for (const pool of pools.allActive()) {
      if (storeOf(pool).type === "file" || (wanted.startsWith("/") && !wanted.startsWith("/dev/"))) continue;
      const volume = (
        await storeOf(pool)
          .list(pool)
          .catch(() => [])
      ).find((one) => one[what] === wanted);
      if (volume) return { vol: refOf(volume) };
    }
    throw virtError("NO_STORAGE_VOL", `no storage vol with matching ${what} '${given}'`);
  }

  async function create(creation: Creation): Promise<VolumeReply> {
    await createVolume(site, creation);
    return { vol: refOf(await named(creation.pool, creation.volume.name)) };
  }

  return {
    async storagePoolListAllVolumes({ pool, needResults }) {
      const live = pools.active(pool);
      const volumes = await storeOf(live).list(live);
      return { volumes: needResults ? volumes.map(refOf) : [], count: volumes.length };
    },

    storageVolLookupByName: async ({ pool, name }) => ({ vol: refOf(await named(pools.active(pool), name)) }),
    storageVolLookupByKey: ({ key }) => search("key", key),
    storageVolLookupByPath: ({ path }) => search("path", path),

    storageVolCreateXML: ({ pool, xml, flags }) =>
      create({
        pool: pools.active(pool),
        volume: parse(xml, flags),
        preallocateMetadata: hasFlag(flags, VolumeCreateFlag.PREALLOCATE_METADATA),
      }),

    storageVolCreateXMLFrom: async ({ pool, xml, source, flags }) =>
      create({
        pool: pools.active(pool),
        volume: parse(xml, flags),
        preallocateMetadata: hasFlag(flags, VolumeCloneFlag.PREALLOCATE_METADATA),
        source: await find(source),
        reflink: hasFlag(flags, VolumeCloneFlag.REFLINK),
      }),

    async storageVolDelete({ vol, flags }) {
      const volume = await find(vol);
      await exclusion.alone(volume.path, "delete", async () => {
        // Data that has another name is not going away.
        const isOwn = async (): Promise<boolean> =>
          userFiles.lstat(volume.path).then((stats) => stats.isFile() && stats.nlink === 1);
        await storeOf(volume.pool).remove(volume, async () => {
          if (hasFlag(flags, VolumeDeleteFlag.ZEROED) && (volume.block || (await isOwn())))
            await wipeVolume(volume, passesOf(WipeAlgorithm.ZERO));
        });
        // The volume has gone by now, and a record that stays fits no other file.
        await forgetRemoved(site, volume).catch((err: unknown) => site.log.warn({ err }, "a record stays"));
      });
    },

    storageVolResize: async ({ vol, capacity, flags }) =>
      resizeVolume(site, await find(vol), capacity, flags),

    async storageVolWipePattern({ vol, algorithm }) {
      const [passes, volume] = [passesOf(algorithm), await find(vol)];
      await exclusion.alone(volume.path, "wipe", () => wipeVolume(volume, passes));
    },

    ...transferHandlers(pools, site, find),

    async storageVolGetInfoFlags({ vol, flags }) {
      const volume = await find(vol);
      const { capacity, allocation, physical } = sizesOf(volume, await images.read(volume.path));
      return {
        type: TYPES[volume.type],
        capacity: BigInt(capacity),
        allocation: BigInt(hasFlag(flags, VolumeInfoFlag.PHYSICAL) ? physical : allocation),
      };
    },

    storageVolGetXMLDesc: async ({ vol }) => ({
      xml: volumeXml.format(await describeVolume(images, await find(vol))),
    }),
    storageVolGetPath: async ({ vol }) => ({ text: (await find(vol)).path }),

    async storageVolResolve({ pool, name }) {
      const { type, path } = await named(await pools.activeSoon(pool), name);
      return { type: TYPES[type], path };
    },

    async storageVolNoteFormats(request) {
      await Promise.all(request.images.map((image) => noteFormat(site, pools, image)));
    },

    async storageVolListUses({ vols }) {
      const paths = vols.map(({ pool, name }) => {
        const live = pools.active(pools.registry.named(pool));
        if (!isEntryName(name))
          throw virtError("NO_STORAGE_VOL", `no storage vol with matching name '${name}'`);
        return storeOf(live).pathFor(live, name);
      });
      return { volumes: (await site.guestFiles.usesOf(paths)).map((uses) => ({ uses })) };
    },

    storageVolListOverlays: async () => ({
      overlays: (await Promise.all(pools.allActive().map((pool) => overlays.in(pool)))).flat(),
    }),
  };
}
