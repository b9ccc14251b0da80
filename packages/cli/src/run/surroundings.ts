import { join } from "node:path";
import type { Bus } from "@virtbus/bus";
import type { Layout } from "@virtbus/host";
import { isVirtError, Networks, type ObjectRef, PoolCreateFlag, StoragePools } from "@virtbus/protocol";
import { poolDocument } from "./documents.js";

/** Says what is happening, if there is news. It throws once the user has asked to stop. */
export type Progress = (step?: string) => void;

const OWN_POOL = "guests";
const OWN_NETWORK = "default";

/** Starts something that guests share. Another command may be doing the same, which is as good. */
async function started(
  isActive: () => Promise<{ value: boolean }>,
  start: () => Promise<unknown>,
): Promise<void> {
  if ((await isActive()).value) return;
  await start().catch(async (error: unknown) => {
    if (!(await isActive()).value) throw error;
  });
}

/** Without a name, virtbus's own pool, which is made on first use. */
export async function activePool(
  bus: Bus,
  layout: Layout,
  name: string | undefined,
  progress: Progress,
): Promise<ObjectRef> {
  const driver = bus.peer("storage-driver");
  const find = () => driver.call(StoragePools.storagePoolLookupByName, { name: name ?? OWN_POOL });
  const { pool } = await find().catch(async (error: unknown) => {
    if (name !== undefined || !isVirtError(error, "NO_STORAGE_POOL")) throw error;
    const xml = poolDocument(OWN_POOL, join(layout.state, OWN_POOL));
    const made = await driver
      .call(StoragePools.storagePoolDefineXML, { xml, flags: 0 })
      .catch((failure: unknown) => find().catch(() => Promise.reject(failure)));
    await driver.call(StoragePools.storagePoolSetAutostart, { ...made, autostart: true });
    return made;
  });
  await started(
    () => driver.call(StoragePools.storagePoolIsActive, { pool }),
    () => {
      progress(`Starting the pool '${pool.name}'`);
      return driver.call(StoragePools.storagePoolCreate, {
        pool,
        flags: name === undefined ? PoolCreateFlag.BUILD : 0,
      });
    },
  );
  return pool;
}

export async function activeNetwork(bus: Bus, name: string, progress: Progress): Promise<void> {
  const driver = bus.peer("network-driver");
  const { net } = await driver.call(Networks.networkLookupByName, { name });
  await started(
    () => driver.call(Networks.networkIsActive, { net }),
    () => {
      progress(`Starting the network '${name}'`);
      return driver.call(Networks.networkCreate, { net });
    },
  );
  // Like virtbus's own pool, its own network is there after a reboot once a guest has needed it.
  if (name === OWN_NETWORK) await driver.call(Networks.networkSuggestAutostart, { net });
}
