import { join } from "node:path";
import type { RunningService, ServiceContext } from "@virtbus/bus";
import { Resources } from "@virtbus/lifecycle";
import { bind, ErrorOrigin } from "@virtbus/protocol";
import { directoryPools } from "./directory-pool.js";
import { POOL_CALLS, poolHandlers } from "./pool-handlers.js";
import { VOLUME_CALLS, volumeHandlers } from "./volume-handlers.js";
import { Volumes } from "./volumes.js";

export async function startStorageDriver(context: ServiceContext): Promise<RunningService> {
  const pools = new Resources(directoryPools, context);
  const volumes = new Volumes(join(context.layout.state, "volumes"), context.log);
  await volumes.recover();
  await pools.recover();
  const responder = await context.bus.serve("storage-driver", {
    origin: ErrorOrigin.STORAGE,
    bindings: [
      ...bind(POOL_CALLS, poolHandlers(pools)),
      ...bind(VOLUME_CALLS, volumeHandlers(pools, volumes)),
    ],
  });
  return { stop: () => responder.close() };
}
