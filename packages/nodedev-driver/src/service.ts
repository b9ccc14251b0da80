import { join } from "node:path";
import type { RunningService, ServiceContext } from "@virtbus/bus";
import { Rollback } from "@virtbus/host";
import {
  bind,
  codecOf,
  DeviceClaims,
  ErrorOrigin,
  messageOf,
  NodeDevices,
  VirtualFunctions,
} from "@virtbus/protocol";
import { nodeDeviceHandlers } from "./handlers.js";
import { Claims } from "./passthrough/claims.js";
import { FunctionPools } from "./passthrough/functions.js";
import { claimHandlers, functionHandlers } from "./passthrough/handlers.js";
import { Folder } from "./sysfs.js";
import { DeviceTree } from "./tree/tree.js";
import { followDevices } from "./tree/uevents.js";

const events = codecOf("NodeDeviceEvent");

export async function startNodeDeviceDriver({ bus, layout, log }: ServiceContext): Promise<RunningService> {
  const root = new Folder("/");
  await using undo = new Rollback(log);
  const tree = new DeviceTree(root, (event) => bus.publish("nodedev-driver", "devices", events, event));
  try {
    const socket = followDevices(tree, root);
    undo.add(() => socket.close());
  } catch (error) {
    log.warn(`devices that come and go will only be noticed when they are listed: ${messageOf(error)}`);
  }
  const claims = new Claims(join(layout.run, "devices", "claims"), root, log);
  undo.add(() => claims.close());
  const pools = new FunctionPools(join(layout.run, "devices", "functions"), root, claims, log);
  await claims.recover();
  const responder = await bus.serve("nodedev-driver", {
    origin: ErrorOrigin.NODE_DEVICE,
    bindings: [
      ...bind(NodeDevices, nodeDeviceHandlers(root, tree, claims, log)),
      ...bind(DeviceClaims, claimHandlers(claims)),
      ...bind(VirtualFunctions, functionHandlers(pools)),
    ],
  });
  undo.add(() => responder.close());
  return { stop: undo.keep() };
}
