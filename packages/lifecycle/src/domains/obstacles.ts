import type { Bus } from "@virtbus/bus";
import {
  chainOf,
  type Disk,
  type DomainDefinition,
  filesystemSource,
  type Image,
  type NetworkInterface,
  sourcePath,
} from "@virtbus/conf";
import { linkIndex, userFiles } from "@virtbus/host";
import { Filters, messageOf, Networks, StorageVolumes } from "@virtbus/protocol";

/** What a check found, or why it failed. */
export function obstacle(check: () => Promise<unknown>, about?: string): Promise<string[]> {
  return check().then(
    (found) => (typeof found === "string" ? [found] : []),
    (error: unknown) => [about ? `${about}: ${messageOf(error)}` : messageOf(error)],
  );
}

function missingFile(path: string | undefined, what: string): Promise<string[]> {
  return obstacle(
    async () => path && !(await userFiles.exists(path)) && `${what} '${path}' is missing`,
    what,
  );
}

function missingImage(bus: Bus, image: Image, { target }: Disk): Promise<string[]> {
  const { pool = "", volume } = image.source;
  if (image.type !== "volume" || !volume) return missingFile(sourcePath(image), `disk ${target.dev}'s image`);
  const request = { pool, name: volume };
  return obstacle(
    () => bus.peer("storage-driver").call(StorageVolumes.storageVolResolve, request),
    `disk ${target.dev}`,
  );
}

function missingForInterface(bus: Bus, { type, source, filter }: NetworkInterface): Promise<string[]>[] {
  const driver = bus.peer("network-driver");
  const link = type === "bridge" ? source?.bridge : type === "direct" ? source?.dev : undefined;
  return [
    obstacle(async () => {
      if (type !== "network") return link && !linkIndex(link) && `there is no link '${link}'`;
      const { net } = await driver.call(Networks.networkLookupByName, { name: source?.network ?? "" });
      return (
        !(await driver.call(Networks.networkIsActive, { net })).value && `network '${net.name}' is not active`
      );
    }),
    obstacle(async () => filter && driver.call(Filters.nwFilterLookupByName, { name: filter.filter })),
  ];
}

/** All that a definition names and this host does not have, but for the disks that are `brought`. */
export async function missingOnHost(
  bus: Bus,
  { os, devices }: DomainDefinition,
  brought: (disk: Disk) => boolean,
): Promise<string[]> {
  const disks = devices.disks.filter((disk) => !brought(disk) && disk.source?.startupPolicy !== "optional");
  const folders = (devices.filesystems ?? []).filter(({ type = "mount" }) =>
    ["mount", "file", "block"].includes(type),
  );
  const checks = [
    ...disks.flatMap((disk) => chainOf(disk).map((image) => missingImage(bus, image, disk))),
    ...Object.entries({ kernel: os.kernel, initrd: os.initrd, firmware: os.loader?.path }).map(
      ([what, path]) => missingFile(path, what),
    ),
    ...folders.map((one) => missingFile(filesystemSource(one), "filesystem")),
    ...devices.interfaces.flatMap((nic) => missingForInterface(bus, nic)),
  ];
  return [...new Set((await Promise.all(checks)).flat())];
}
