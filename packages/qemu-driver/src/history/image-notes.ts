/** How a book names images, and finds out what has become of them. */
import { chainXml, type Image, imagesOf, sourcePath, storeOf, withoutIndexes } from "@virtbus/conf";
import { ifMissing, userFiles } from "@virtbus/host";
import { isVirtError } from "@virtbus/protocol";
import { readQcow2Layout } from "../images/qcow2-layout.js";
import type { Scope } from "./scope.js";

/** Looks a volume up, unless it or its pool is gone or inactive. A pool that does not answer is an error. */
export async function locateIfPresent(
  { qemu }: Scope,
  image: Parameters<Scope["qemu"]["images"]["locate"]>[0],
): Promise<void> {
  await qemu.images.locate(image).catch((error: unknown) => {
    const absences = [
      "NO_STORAGE_POOL",
      "NO_STORAGE_VOL",
      "OPERATION_INVALID",
      "CONFIG_UNSUPPORTED",
    ] as const;
    if (!absences.some((kind) => isVirtError(error, kind))) throw error;
  });
}

export function chainToXml(chain: Image[]): string {
  return chainXml.format(storeOf(withoutIndexes(chain)));
}

export async function chainFromXml({ qemu }: Scope, xml: string): Promise<Image[]> {
  const chain = imagesOf(chainXml.parse(xml));
  for (const image of chain) await qemu.images.locate(image);
  return chain;
}

/** A text that changes when a file is written to or replaced. Undefined for anything but a plain file. */
export async function fileStamp(path: string): Promise<string | undefined> {
  if (!path.startsWith("/")) return undefined;
  const stats = await userFiles.stat(path, { bigint: true }).catch(ifMissing);
  return stats?.isFile() ? `${stats.ino} ${stats.size} ${stats.mtimeNs}` : undefined;
}

/** The names of the snapshots inside an image. One that is missing, or is no qcow2 image, has none. */
export async function internalSnapshotsOf({ offline }: Scope, image: Image): Promise<{ name: string }[]> {
  const path = sourcePath(image);
  const contents = path ? await readQcow2Layout(path) : await offline.inspect(image);
  return contents?.snapshots ?? [];
}
