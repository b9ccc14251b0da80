import { normalize } from "node:path";
import { type DomainDefinition, deviceNode, sourcePath } from "@virtbus/conf";
import { findDevice } from "@virtbus/host";
import type { NodeOrder } from "./plan/order.js";

/** The host's devices that a container gets: a hostdev under its own name, and a disk under its target's. The disks come last. */
export function givenNodes({ devices }: DomainDefinition): Promise<NodeOrder[]> {
  const node = async (path: string, type: "b" | "c", name: string, readOnly = false): Promise<NodeOrder> => ({
    ...(await findDevice(path, type)),
    ...{ name, readOnly },
  });
  return Promise.all([
    ...(devices.hostDevices ?? []).map((device) => {
      const path = normalize(deviceNode(device) ?? "");
      return node(path, device.type === "storage" ? "b" : "c", path.slice("/dev/".length), device.readonly);
    }),
    ...devices.disks.map((disk) => node(sourcePath(disk) ?? "", "b", disk.target.dev, disk.readonly)),
  ]);
}
