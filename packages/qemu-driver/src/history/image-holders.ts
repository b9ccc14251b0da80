/** Finds out, without opening an image, whether QEMU's own locks would refuse it. */
import { chainOf, type Image, sourcePath } from "@virtbus/conf";
import { deviceNumber, ifMissing, userFiles } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import { keyOf, keysOf } from "../images/images.js";
import { liveOf, type Scope } from "./scope.js";

/** QEMU's programs lock one byte of an image if they write to it, and another if nobody else may. */
const CONFLICTING_BYTE = { read: 101, write: 201 } as const;

/** How many open files lock a byte, by the text of /proc/locks. `device` is MAJOR:MINOR in decimal. */
export function countLocks(locks: string, device: string, inode: bigint, byte: number): number {
  const hex = device.split(":").map((part) => Number(part).toString(16).padStart(2, "0"));
  const file = `${hex.join(":")}:${inode}`;
  return locks.split("\n").filter((line) => {
    const [, kind, , , , where, first, last] = line.split(/\s+/);
    const isRange = kind === "OFDLCK" || kind === "POSIX";
    return isRange && where === file && Number(first) <= byte && (last === "EOF" || byte <= Number(last));
  }).length;
}

/** How many of the locks that conflict with this access are the domain's own. */
async function ownLocks(scope: Scope, key: string, access: "read" | "write"): Promise<number> {
  const disks = liveOf(scope)?.run.guest.definition.devices.disks ?? [];
  const writable = disks.filter(({ readonly }) => !readonly);
  const images = writable.flatMap((disk) => chainOf(disk).slice(0, access === "write" ? undefined : 1));
  return (await keysOf(images)).filter((one) => one === key).length;
}

/** Refuses an image that another process of this host has open. One on another host is only met when it is opened. */
export async function requireNotHeld(scope: Scope, image: Image, access: "read" | "write"): Promise<void> {
  const path = sourcePath(image);
  const stats = path && (await userFiles.stat(path, { bigint: true }).catch(ifMissing));
  if (!stats) return;
  const locks = await userFiles.readFile("/proc/locks", "utf8").catch(ifMissing);
  const holders = countLocks(locks ?? "", deviceNumber(stats.dev), stats.ino, CONFLICTING_BYTE[access]);
  if (holders > (await ownLocks(scope, await keyOf(image), access)))
    throw virtError("RESOURCE_BUSY", `another process is using the image '${path}', and holds a lock on it`);
}
