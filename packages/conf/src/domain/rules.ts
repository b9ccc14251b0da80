import { virtError } from "@virtbus/protocol";
import { allDevices, type Devices } from "./devices/devices.js";
import { sourcePath } from "./devices/storage-source.js";

/** The first two items that have the same key. An undefined key matches nothing. */
export function firstClash<T>(
  items: T[],
  keyOf: (item: T) => string | number | undefined,
): [T, T] | undefined {
  const seen = new Map<string | number, T>();
  for (const item of items) {
    const key = keyOf(item);
    if (key === undefined) continue;
    const earlier = seen.get(key);
    if (earlier !== undefined) return [earlier, item];
    seen.set(key, item);
  }
  return undefined;
}

/** Only these aliases are the user's own. Others are given anew at each start. */
export function isUserAlias(alias: string | undefined): alias is string {
  return alias !== undefined && /^ua-[\w-]+$/.test(alias);
}

export function bootableDevices({
  disks,
  interfaces,
  hostDevices = [],
  redirections = [],
}: Devices): { bootOrder?: number }[] {
  return [...disks, ...interfaces, ...hostDevices, ...redirections];
}

/** The rules that span devices, for every hypervisor. */
export function checkDevices(devices: Devices, hasOsBoot: boolean): void {
  const sameTarget = firstClash(devices.disks, (disk) => disk.target.dev);
  if (sameTarget) {
    const [first, second] = sameTarget.map((disk) => sourcePath(disk) ?? "<null>");
    const { dev } = sameTarget[0].target;
    throw virtError("XML_ERROR", `target '${dev}' duplicated for disk sources '${first}' and '${second}'`);
  }

  const orders = bootableDevices(devices).flatMap((device) => device.bootOrder ?? []);
  if (orders.includes(0)) throw virtError("XML_ERROR", "a boot order must be 1 or more");
  if (orders.length > 0 && hasOsBoot) {
    throw virtError(
      "CONFIG_UNSUPPORTED",
      "per-device boot elements cannot be used together with os/boot elements",
    );
  }
  const sameOrder = firstClash(orders, (order) => order);
  if (sameOrder)
    throw virtError("CONFIG_UNSUPPORTED", `boot order '${sameOrder[0]}' used for more than one device`);

  // A console may repeat its serial port's alias.
  const named = allDevices({ ...devices, consoles: [] });
  const sameAlias = firstClash(named, ({ alias }) => (isUserAlias(alias) ? alias : undefined));
  if (sameAlias) throw virtError("XML_ERROR", `non unique alias detected: ${sameAlias[0].alias}`);

  if (devices.videos.filter((video) => video.model.primary).length > 1) {
    throw virtError("CONFIG_UNSUPPORTED", "Only one primary video device is supported");
  }
}
