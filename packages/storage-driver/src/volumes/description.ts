import type { BigIntStats } from "node:fs";
import { isAbsolute } from "node:path";
import type { ByteSize, VolumeDefinition } from "@virtbus/conf";
import type { Volume } from "../pools/backend.js";
import { permissionsOf } from "../pools/permissions.js";
import type { Image, Images } from "./images.js";

export interface Sizes {
  capacity: number;
  allocation: number;
  physical: number;
}

const inBytes = (bytes: number): ByteSize => ({ unit: "bytes", bytes });

function seconds(nanoseconds: bigint): string {
  return nanoseconds > 0n
    ? `${nanoseconds / 10n ** 9n}.${String(nanoseconds % 10n ** 9n).padStart(9, "0")}`
    : "0";
}

function standing(stats: BigIntStats): Pick<VolumeDefinition["target"], "permissions" | "timestamps"> {
  const { atimeNs, mtimeNs, ctimeNs, birthtimeNs } = stats;
  return {
    permissions: permissionsOf(stats),
    timestamps: {
      atime: seconds(atimeNs),
      mtime: seconds(mtimeNs),
      ctime: seconds(ctimeNs),
      btime: seconds(birthtimeNs),
    },
  };
}

export function sizesOf({ block, type }: Volume, { stats, capacity, secret }: Image): Sizes {
  if (block)
    return { capacity: secret ? capacity : block.bytes, allocation: block.bytes, physical: block.bytes };
  if (type === "dir") return { capacity, allocation: 0, physical: 0 };
  return { capacity, allocation: Number(stats.blocks) * 512, physical: Number(stats.size) };
}

export async function describeVolume(images: Images, volume: Volume): Promise<VolumeDefinition> {
  const { name, key, path, type, block } = volume;
  const image = await images.read(path);
  const { capacity, allocation, physical } = sizesOf(volume, image);
  const { qcow2, secret } = image;
  const backing = block?.origin ? { path: block.origin, format: "raw" } : image.backing;
  const backingStats =
    backing && isAbsolute(backing.path) ? await images.stat(backing.path).catch(() => undefined) : undefined;
  return {
    ...{ type, name, key, source: block?.source },
    capacity: inBytes(capacity),
    allocation: inBytes(allocation),
    physical: type === "dir" ? undefined : inBytes(physical),
    target: {
      path,
      format: block?.format ?? image.format,
      ...standing(image.stats),
      encryption: secret && { format: "luks", secret },
      compat: image.compat,
      clusterSize: qcow2 && inBytes(qcow2.clusterBytes),
      features:
        qcow2?.lazyRefcounts || qcow2?.extendedL2
          ? { lazyRefcounts: qcow2.lazyRefcounts, extendedL2: qcow2.extendedL2 }
          : undefined,
    },
    backingStore: backing && { ...backing, ...(backingStats && standing(backingStats)) },
  };
}
