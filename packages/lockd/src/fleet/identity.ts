import { join, relative } from "node:path";
import { BOOT_ID, deviceNumber, ifMissing, isWithin, mountTable, userFiles } from "@virtbus/host";
import { NETWORK_DISK_LOCKSPACE } from "@virtbus/protocol";
import { blockAttribute, type Held } from "../resources.js";
import type { SharedFolders } from "./shared-folders.js";

/** One of the names by which the hosts of a fleet know a resource. */
export interface FleetKey {
  key: string;
  /** It names the whole that the resource is a part of. */
  part: boolean;
  /** Other machines can reach it. Otherwise only the hosts that share our kernel can. */
  shared: boolean;
}

/** Every client of these sees the others' writes, whatever it has cached. */
const COHERENT = /^(gfs2|ocfs2|ceph|gpfs|lustre)$/;
const ON_THE_NETWORK = /^(nfs4?|cifs|smb3|9p|virtiofs|afs|beegfs|acfs|fuse\..*)$/;

export interface FleetIdentity {
  keys: FleetKey[];
  coherent: boolean;
}

/** A file's device number differs from client to client. Its path, or its place on the server, is the same. */
async function mountedFile(path: string): Promise<FleetIdentity | undefined> {
  const device = deviceNumber((await userFiles.stat(path, { bigint: true })).dev);
  const mounts = (await mountTable()).filter(({ target }) => isWithin(path, target));
  const mount = mounts.findLast((one) => one.device === device);
  if (!mount || !(COHERENT.test(mount.type) || ON_THE_NETWORK.test(mount.type))) return undefined;
  const keys = [`path:${path}`];
  if (/[:/]/.test(mount.source) && !mount.source.startsWith("/dev/"))
    keys.push(`served:${join(mount.source, mount.root, relative(mount.target, path))}`);
  return {
    keys: keys.map((key) => ({ key, part: false, shared: true })),
    coherent: COHERENT.test(mount.type),
  };
}

/** What a block device says of itself to every machine that it is attached to. */
async function worldwideName(device: string): Promise<string | undefined> {
  const read = (name: string): Promise<string | undefined> =>
    blockAttribute(device, name).catch(() => undefined);
  const [partition, disk] = [await read("partition"), await read("../dev")];
  if (partition && disk) {
    const whole = await worldwideName(disk);
    return whole && `${whole} partition ${partition}`;
  }
  const [pool, image] = [await read("device/pool"), await read("device/name")];
  if (pool && image) return `rbd ${pool}/${image}`;
  return (await read("dm/uuid")) || (await read("wwid")) || (await read("device/wwid")) || undefined;
}

export async function fleetIdentity(
  { name, lockspace, id, within }: Held,
  sharedFolders: SharedFolders,
): Promise<FleetIdentity> {
  if (lockspace !== undefined)
    return {
      keys: [{ key: id, part: false, shared: true }],
      coherent: lockspace === NETWORK_DISK_LOCKSPACE && name.startsWith("rbd:"),
    };
  const path = id.startsWith("file:") ? await userFiles.realpath(name).catch(ifMissing) : undefined;
  const file = path ? await mountedFile(path).catch(ifMissing) : undefined;
  // To the host that serves it, a shared folder looks like any other.
  const declared = path && !file ? await sharedFolders.pathsOf(path) : [];
  const keys = file?.keys ?? declared.map((one) => ({ key: `path:${one}`, part: false, shared: true }));
  for (const one of [id, ...within]) {
    const worldwide = one.startsWith("block:") && (await worldwideName(one.slice("block:".length)));
    if (worldwide) keys.push({ key: `device:${worldwide}`, part: one !== id, shared: true });
    else if (!file)
      keys.push({ key: `machine:${BOOT_ID}:${one}`, part: one !== id, shared: declared.length > 0 });
  }
  return { keys, coherent: file?.coherent ?? false };
}
