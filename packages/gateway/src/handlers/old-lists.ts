import {
  type Handlers,
  type NamesReply,
  type ObjectRef,
  type OldLists,
  PoolListFlag,
  StoragePools,
  StorageVolumes,
} from "@virtbus/protocol";
import type { GatewayContext } from "../router.js";

type Named = { name: string }[];

async function pools({ forward }: GatewayContext, flags: number): Promise<Named> {
  return (await forward(StoragePools.connectListAllStoragePools, { needResults: true, flags })).pools;
}

async function volumes({ forward }: GatewayContext, pool: ObjectRef): Promise<Named> {
  return (await forward(StorageVolumes.storagePoolListAllVolumes, { pool, needResults: true, flags: 0 }))
    .volumes;
}

const count = async (list: Promise<Named>): Promise<{ count: number }> => ({ count: (await list).length });

const names = async (list: Promise<Named>, limit: number): Promise<NamesReply> => ({
  names: (await list).slice(0, limit).map(({ name }) => name),
});

export const oldListHandlers: Handlers<typeof OldLists, GatewayContext> = {
  connectNumOfStoragePools: (_, context) => count(pools(context, PoolListFlag.ACTIVE)),
  connectListStoragePools: ({ limit }, context) => names(pools(context, PoolListFlag.ACTIVE), limit),
  connectNumOfDefinedStoragePools: (_, context) => count(pools(context, PoolListFlag.INACTIVE)),
  connectListDefinedStoragePools: ({ limit }, context) => names(pools(context, PoolListFlag.INACTIVE), limit),
  storagePoolNumOfVolumes: ({ pool }, context) => count(volumes(context, pool)),
  storagePoolListVolumes: ({ pool, limit }, context) => names(volumes(context, pool), limit),
};
