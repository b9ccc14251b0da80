import { Pool } from "@virtbus/client/schemas";
import { poolXml } from "@virtbus/conf";
import {
  StoragePools as Calls,
  type ObjectRef,
  PoolBuildFlag,
  PoolDefineFlag,
  PoolXmlFlag,
  virtError,
} from "@virtbus/protocol";
import {
  actionRoute,
  afterAction,
  autostartRoute,
  byUuidOrName,
  listRoute,
  type Runnable,
  runnableRoutes,
  stored,
} from "../kinds.js";
import { json } from "../outputs.js";
import { flag, type Route, route } from "../route.js";
import type { Visit } from "../visit.js";

export async function listPools(visit: Visit, flags: number = 0): Promise<ObjectRef[]> {
  return (await visit.call(Calls.connectListAllStoragePools, { needResults: true, flags })).pools;
}

export const pools: Runnable<ObjectRef, Pool> = {
  noun: "Pool",
  schema: Pool,
  calls: {
    xml: Calls.storagePoolGetXMLDesc,
    define: Calls.storagePoolDefineXML,
    undefine: Calls.storagePoolUndefine,
    start: Calls.storagePoolCreate,
    destroy: Calls.storagePoolDestroy,
    setAutostart: Calls.storagePoolSetAutostart,
  },
  views: { stored },
  find: async (visit, id) =>
    (await byUuidOrName(visit, id, [Calls.storagePoolLookupByUUID, Calls.storagePoolLookupByName])).pool,
  async describe(visit, pool) {
    const [xml, { capacity, allocation, available }, active, persistent, autostart] = await Promise.all([
      pools.xml(visit, pool, {}),
      visit.call(Calls.storagePoolGetInfo, { pool }),
      visit.call(Calls.storagePoolIsActive, { pool }),
      visit.call(Calls.storagePoolIsPersistent, { pool }),
      visit.call(Calls.storagePoolGetAutostart, { pool }),
    ]);
    const { type, target } = poolXml.parseStored(xml);
    return {
      ...{ uuid: pool.uuid, name: pool.name, host: visit.host, type },
      ...{ active: active.value, persistent: persistent.value, autostart: autostart.value },
      path: target.path,
      capacityBytes: Number(capacity),
      allocationBytes: Number(allocation),
      availableBytes: Number(available),
    };
  },
  xml: async (visit, pool, view) =>
    (await visit.call(Calls.storagePoolGetXMLDesc, { pool, flags: view.stored ? PoolXmlFlag.INACTIVE : 0 }))
      .xml,
  status: (pool) => pool,
  stopped: (pool) => ({ ...pool, active: false }),
  define: async (visit, xml, validate) =>
    (await visit.call(Calls.storagePoolDefineXML, { xml, flags: validate ? PoolDefineFlag.VALIDATE : 0 }))
      .pool,
  async createTransient(visit, xml, validate) {
    if (validate) throw virtError("ARGUMENT_UNSUPPORTED", "a transient pool cannot be validated");
    return (await visit.call(Calls.storagePoolCreateXML, { xml, flags: 0 })).pool;
  },
  undefine: (visit, pool) => visit.call(Calls.storagePoolUndefine, { pool }),
  start: (visit, pool) => visit.call(Calls.storagePoolCreate, { pool, flags: 0 }),
  destroy: (visit, pool) => visit.call(Calls.storagePoolDestroy, { pool }),
  setAutostart: (visit, pool, autostart) => visit.call(Calls.storagePoolSetAutostart, { pool, autostart }),
};

export const poolRoutes: Route[] = [
  listRoute(pools, Calls.connectListAllStoragePools, listPools),
  ...runnableRoutes(pools),
  autostartRoute(pools),
  route("POST", "/v1/pools/{uuid}/build", {
    operation: "buildPool",
    summary: "Make a pool's folder, filesystem, volume group or partition table",
    needs: Calls.storagePoolBuild,
    query: { overwrite: flag("Format a device even if it holds data.") },
    output: json(Pool),
    handle: ({ visit, params, query }) =>
      afterAction(pools, visit, params.uuid, (_, pool) =>
        visit.call(Calls.storagePoolBuild, { pool, flags: query.overwrite ? PoolBuildFlag.OVERWRITE : 0 }),
      ),
  }),
  actionRoute(pools, "refresh", "Look again for a pool's volumes", Calls.storagePoolRefresh, (visit, pool) =>
    visit.call(Calls.storagePoolRefresh, { pool, flags: 0 }),
  ),
];
