import { stat } from "node:fs/promises";
import { normalize } from "node:path";
import { type DomainDefinition, deviceNode, sourcePath } from "@virtbus/conf";
import { failedTo, splitDevice } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import type { NodeOrder } from "./plan/order.js";

/** The device behind a path of the host, which must be of this type. */
export async function findDevice(
  path: string,
  type: "b" | "c",
): Promise<Omit<NodeOrder, "name" | "readOnly">> {
  const stats = await stat(path, { bigint: true }).catch(failedTo(`Unable to access '${path}'`));
  if (!(type === "b" ? stats.isBlockDevice() : stats.isCharacterDevice()))
    throw virtError(
      "CONFIG_UNSUPPORTED",
      `'${path}' must be a ${type === "b" ? "block" : "character"} device`,
    );
  return { type, ...splitDevice(stats.rdev), mode: Number(stats.mode) & 0o666 };
}

/** The host's devices that a container gets: a hostdev under its own name, and a disk under its target's. */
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
