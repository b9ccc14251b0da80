import { virtError } from "@virtbus/protocol";
import { checked, failedTo, libc } from "./libc.js";
import * as userFiles from "./user-files/user-files.js";

const mknod = libc.func("int mknod(const char *, uint32_t, uint64_t)");

const S_IFCHR = 0o020000;
const S_IFBLK = 0o060000;

export interface DeviceId {
  type: "c" | "b";
  major: number;
  minor: number;
}

export function splitDevice(rdev: bigint): { major: number; minor: number } {
  return { major: Number((rdev >> 8n) & 0xfffn), minor: Number((rdev & 0xffn) | ((rdev >> 12n) & 0xfff00n)) };
}

/** As the kernel's own files write it: "8:0". */
export function deviceNumber(rdev: bigint): string {
  const { major, minor } = splitDevice(rdev);
  return `${major}:${minor}`;
}

/** Nobody has access to it until it is given a mode. */
export function makeDeviceNode(path: string, { type, major, minor }: DeviceId): void {
  const device = (BigInt(major) << 8n) | BigInt(minor & 0xff) | (BigInt(minor >> 8) << 20n);
  checked("mknod", mknod(path, type === "c" ? S_IFCHR : S_IFBLK, device));
}

/** The device behind a path, which must be of this type. */
export async function findDevice(path: string, type: "b" | "c"): Promise<DeviceId & { mode: number }> {
  const stats = await userFiles.stat(path, { bigint: true }).catch(failedTo(`Unable to access '${path}'`));
  if (!(type === "b" ? stats.isBlockDevice() : stats.isCharacterDevice()))
    throw virtError(
      "CONFIG_UNSUPPORTED",
      `'${path}' must be a ${type === "b" ? "block" : "character"} device`,
    );
  return { type, ...splitDevice(stats.rdev), mode: Number(stats.mode) & 0o666 };
}
