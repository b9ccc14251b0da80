import { type PoolDefinition, poolXml } from "@virtbus/conf";
import { ifMissing, isWithin, run, userFiles } from "@virtbus/host";
import type { Exclusion } from "../exclusion.js";
import type { GuestFiles } from "../guest-files.js";
import { devicesOf, type Overwrite } from "./backend.js";
import type { Backends } from "./backends.js";
import { signaturesOn } from "./signatures.js";

export interface BuildSite {
  backends: Backends;
  exclusion: Exclusion;
  guestFiles: GuestFiles;
}

function isPartitionOf(path: string, device: string): boolean {
  const number = /\d$/.test(device) ? /^p\d+$/ : /^\d+$/;
  return path.startsWith(device) && number.test(path.slice(device.length));
}

/** The pool is not active, so what its device holds cannot be seen. Guests are matched by the paths that they name. */
async function requireVolumesUnneeded(site: BuildSite, pool: PoolDefinition, device: string): Promise<void> {
  if ((await signaturesOn(run, device)).length === 0) return;
  const realDevice = await userFiles.realpath(device);
  // The folder of a disk pool is /dev, which other devices share.
  const folder = pool.type === "disk" ? undefined : site.backends.folderOf(pool);
  const realFolder = folder && (await userFiles.realpath(folder).catch(ifMissing));
  const isInPool = (path: string): boolean =>
    isPartitionOf(path, realDevice) || [folder, realFolder].some((one) => one && isWithin(path, one));
  await site.guestFiles.requireNone(device, "build", (uses) =>
    uses.filter(({ path, links }) => [path, ...links].some(isInPool)),
  );
}

/** Makes a pool's folder, file system, partition table or volume group, unless a guest needs what is there. */
export function buildPool(site: BuildSite, pool: PoolDefinition, overwrite: Overwrite): Promise<void> {
  poolXml.requireModelled(pool);
  const backend = site.backends.check(pool);
  const formats = backend.volumes.type === "block" || (pool.type === "fs" && overwrite);

  // The kernel keeps us from a device that the host has mounted, but not from one that a guest has.
  function buildOn([device, ...others]: string[]): Promise<void> {
    if (!device) return backend.build(pool, overwrite);
    return site.exclusion.withoutGuests(device, "build", async () => {
      if (overwrite === "always") await requireVolumesUnneeded(site, pool, device);
      await buildOn(others);
    });
  }
  return buildOn(formats ? devicesOf(pool) : []);
}
