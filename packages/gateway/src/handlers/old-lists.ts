import {
  type DomainFlagsRequest,
  DomainSnapshots,
  Filters,
  type Handlers,
  type MomentRequest,
  type NamesReply,
  NetworkListFlag,
  Networks,
  type ObjectRef,
  type OldLists,
  PoolListFlag,
  Secrets,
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

async function networks({ forward }: GatewayContext, flags: number): Promise<Named> {
  return (await forward(Networks.connectListAllNetworks, { needResults: true, flags })).networks;
}

async function filters({ forward }: GatewayContext): Promise<Named> {
  return (await forward(Filters.connectListAllNWFilters, { needResults: true, flags: 0 })).filters;
}

/** Secrets are listed by UUID. */
async function secrets({ forward }: GatewayContext): Promise<Named> {
  const { secrets } = await forward(Secrets.connectListAllSecrets, { needResults: true, flags: 0 });
  return secrets.map(({ uuid }) => ({ name: uuid }));
}

async function snapshots({ forward }: GatewayContext, { dom, flags }: DomainFlagsRequest): Promise<Named> {
  return (await forward(DomainSnapshots.domainListAllSnapshots, { dom, needResults: true, flags })).moments;
}

async function children({ forward }: GatewayContext, { moment, flags }: MomentRequest): Promise<Named> {
  const request = { moment, needResults: true, flags };
  return (await forward(DomainSnapshots.domainSnapshotListAllChildren, request)).moments;
}

const count = async (list: Promise<Named>): Promise<{ count: number }> => ({ count: (await list).length });

const names = async (list: Promise<Named>, limit: number): Promise<NamesReply> => ({
  names: (await list).slice(0, limit).map(({ name }) => name),
});

export const oldListHandlers: Handlers<typeof OldLists, GatewayContext> = {
  connectNumOfNetworks: (_, context) => count(networks(context, NetworkListFlag.ACTIVE)),
  connectListNetworks: ({ limit }, context) => names(networks(context, NetworkListFlag.ACTIVE), limit),
  connectNumOfDefinedNetworks: (_, context) => count(networks(context, NetworkListFlag.INACTIVE)),
  connectListDefinedNetworks: ({ limit }, context) =>
    names(networks(context, NetworkListFlag.INACTIVE), limit),
  connectNumOfNWFilters: (_, context) => count(filters(context)),
  connectListNWFilters: ({ limit }, context) => names(filters(context), limit),
  connectNumOfStoragePools: (_, context) => count(pools(context, PoolListFlag.ACTIVE)),
  connectListStoragePools: ({ limit }, context) => names(pools(context, PoolListFlag.ACTIVE), limit),
  connectNumOfDefinedStoragePools: (_, context) => count(pools(context, PoolListFlag.INACTIVE)),
  connectListDefinedStoragePools: ({ limit }, context) => names(pools(context, PoolListFlag.INACTIVE), limit),
  storagePoolNumOfVolumes: ({ pool }, context) => count(volumes(context, pool)),
  storagePoolListVolumes: ({ pool, limit }, context) => names(volumes(context, pool), limit),
  connectNumOfSecrets: (_, context) => count(secrets(context)),
  connectListSecrets: ({ limit }, context) => names(secrets(context), limit),
  domainSnapshotNum: (request, context) => count(snapshots(context, request)),
  domainSnapshotListNames: (request, context) => names(snapshots(context, request), request.limit),
  domainSnapshotNumChildren: (request, context) => count(children(context, request)),
  domainSnapshotListChildrenNames: (request, context) => names(children(context, request), request.limit),
};
