import { RawSocket } from "@virtbus/host";
import type { Folder } from "../sysfs.js";
import type { DeviceTree } from "./tree.js";

const NETLINK_KOBJECT_UEVENT = 15;
const FROM_KERNEL = 1;
const FROM_UDEV = 2;

/** Both the kernel and udev send KEY=VALUE strings, after a header of their own. */
function fieldsOf(message: Buffer): Map<string, string> {
  const fromUdev = message.toString("latin1", 0, 8) === "libudev\0" && message.length >= 20;
  const pairs = message.toString(
    "utf8",
    fromUdev ? new Uint32Array(Uint8Array.from(message.subarray(16, 20)).buffer)[0] : 0,
  );
  return new Map(
    [...pairs.matchAll(/(?:^|\0)(\w+)=([^\0]*)/g)].map(([, key = "", value = ""]) => [key, value]),
  );
}

/**
 * Keeps a tree current. Where udev runs, it speaks once it has named a device, and so is the one to listen to.
 * A message only says where to look: what is believed is read from sysfs.
 */
export function followDevices(tree: DeviceTree, root: Folder): RawSocket {
  const group = root.has("run/udev/control") ? FROM_UDEV : FROM_KERNEL;
  return RawSocket.onNetlink(NETLINK_KOBJECT_UEVENT, group, (message) => {
    const fields = message && fieldsOf(message);
    // Messages were lost, or a device has moved with all that hangs from it.
    if (!fields || fields.has("DEVPATH_OLD")) return tree.rescan();
    const [action, subsystem, path] = ["ACTION", "SUBSYSTEM", "DEVPATH"].map((key) => fields.get(key));
    if (action && subsystem && path?.startsWith("/devices/")) tree.notice(action, subsystem, path);
  });
}
