/** What hypervisors tell of volumes, and ask about them. */
import { realpath } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import type { PoolDefinition } from "@virtbus/conf";
import { type ImageFile, isVirtError, type Overlay } from "@virtbus/protocol";
import type { Lanes } from "../lanes.js";
import type { Pools } from "../pools/pools.js";
import { identityOf } from "./format-records.js";
import { driverOf } from "./image-options.js";
import type { VolumeSite } from "./site.js";

/** For `.catch`: what is missing or closed to us is passed over, but storage that does not answer may hide anything. */
function unlessSilent(error: unknown): undefined {
  if (isVirtError(error, "OPERATION_TIMEOUT")) throw error;
  return undefined;
}

export async function noteFormat(
  { images, records }: VolumeSite,
  pools: Pools,
  lanes: Lanes,
  image: ImageFile,
): Promise<void> {
  const inPool = (path: string): string | undefined => {
    const folder = pools.at(dirname(path))[0]?.definition().target.path;
    return folder && join(folder, basename(path));
  };
  const real = (): Promise<string | undefined> =>
    lanes.run(dirname(image.path), () => realpath(image.path)).catch(unlessSilent);
  const path = inPool(image.path) ?? inPool((await real()) ?? "");
  const stats = path ? await images.stat(path).catch(unlessSilent) : undefined;
  if (!path || !stats?.isFile()) return;
  const identity = identityOf(stats);
  const known = records.find(path, identity);
  const format = image.format === "luks" ? "raw" : image.format;
  const luks = known?.luks ?? (image.format === "luks" ? { usage: path } : undefined);
  if (known && driverOf(known.imageFormat) === driverOf(format) && known.luks === luks) return;
  await records.write({ path, imageFormat: format, ...identity, unfinished: "", luks });
}

export async function overlaysIn({ backends, images }: VolumeSite, pool: PoolDefinition): Promise<Overlay[]> {
  const store = backends.of(pool).volumes;
  const overlays: Overlay[] = [];
  for (const { path, type } of (store.type === "file" && (await store.list(pool).catch(unlessSilent))) ||
    []) {
    const backing = type === "file" ? (await images.read(path).catch(unlessSilent))?.backing : undefined;
    if (backing) overlays.push({ path, backing: backing.path });
  }
  return overlays;
}
