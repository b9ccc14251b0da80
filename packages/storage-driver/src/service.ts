import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { RunningService, ServiceContext } from "@virtbus/bus";
import { run } from "@virtbus/host";
import {
  bind,
  ErrorOrigin,
  FilesystemPools,
  messageOf,
  StoragePools,
  StorageVolumes,
} from "@virtbus/protocol";
import { Exclusion } from "./exclusion.js";
import { GuestFiles } from "./guest-files.js";
import { Backends } from "./pools/backends.js";
import { poolHandlers } from "./pools/handlers.js";
import { Pools } from "./pools/pools.js";
import { FsPools } from "./trees/fs-pools.js";
import { fsPoolHandlers } from "./trees/handlers.js";
import { Items } from "./trees/items.js";
import { FormatRecords } from "./volumes/format-records.js";
import { volumeHandlers } from "./volumes/handlers.js";
import { Images } from "./volumes/images.js";

/** Healthy pools are up by then, for the guests that start next. The rest go on starting behind. */
const AUTOSTART_PATIENCE_MS = 2000;

export async function startStorageDriver(context: ServiceContext): Promise<RunningService> {
  const { bus, layout, log } = context;
  const backends = new Backends(run);
  const records = await FormatRecords.open(join(layout.state, "volumes"), log);
  const guestFiles = new GuestFiles(context);
  const exclusion = new Exclusion(bus, guestFiles);
  const site = { backends, records, exclusion, guestFiles, log, images: new Images(records, bus) };
  const pools = new Pools(backends, context, (pool) => {
    backends
      .of(pool)
      .volumes.sweep?.(pool, (name) => records.isAbandoned(name))
      .catch((error: unknown) => log.warn(`storage pool ${pool.name}: ${messageOf(error)}`));
  });
  const fsPools = new FsPools(context);
  const items = new Items(fsPools, exclusion, log);
  for (const pool of fsPools.all()) void items.sweep(pool);

  await pools.load();
  const autostarted = pools
    .autostart()
    .catch((err: unknown) => log.error({ err }, "cannot start the marked pools"));
  await Promise.race([autostarted, sleep(AUTOSTART_PATIENCE_MS)]);
  const responder = await bus.serve("storage-driver", {
    origin: ErrorOrigin.STORAGE,
    bulkStreams: true,
    bindings: [
      ...bind(StoragePools, poolHandlers(pools, site, fsPools)),
      ...bind(StorageVolumes, volumeHandlers(pools, site)),
      ...bind(FilesystemPools, fsPoolHandlers(fsPools, items)),
    ],
  });
  return { stop: () => responder.close() };
}
