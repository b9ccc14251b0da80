/** The files that a definition names, with no look at any of them. */
import {
  type BackingStore,
  chainOf,
  type Disk,
  type DomainDefinition,
  deviceNode,
  type Filesystem,
  filesystemSource,
  type Image,
  imageName,
} from "@virtbus/conf";

export interface NamedFile {
  /** A path, "POOL/VOLUME", or the name of an image on the network. */
  name: string;
  /** Missing if the image above it does not record it. */
  format: string | undefined;
  /** Present if a pool must be asked for its path. */
  volume?: { pool: string; name: string };
}

export interface NamedChain {
  /** From the top down. */
  chain: NamedFile[];
  readOnly: boolean;
  /** The definition says that nothing lies below the last file, so its header does not count. */
  complete: boolean;
}

function fileOf(image: Image): NamedFile {
  const { pool = "", volume = "", resolved } = image.source;
  const needsPool = image.type === "volume" && !resolved;
  return {
    name: imageName(image),
    format: image.format,
    volume: needsPool ? { pool, name: volume } : undefined,
  };
}

function endsChain({ backingStore }: Disk | BackingStore): boolean {
  return backingStore !== undefined && (!backingStore.type || endsChain(backingStore));
}

/** A file without backing files. */
export function plainFile(name: string | undefined, readOnly = false): NamedChain[] {
  return name ? [{ chain: [{ name, format: "raw" }], readOnly, complete: true }] : [];
}

function sourceOf(filesystem: Filesystem): NamedChain[] {
  const { type, source, readonly = false } = filesystem;
  // The source of a bind mount is a path within the container.
  if (type === "bind") return [];
  if (type !== "volume") return plainFile(filesystemSource(filesystem), readonly);
  const { pool = "", volume: name = "" } = source;
  const file = { name: `${pool}/${name}`, format: "raw", volume: { pool, name } };
  return [{ chain: [file], readOnly: readonly, complete: true }];
}

export function namedFiles({ os, devices }: DomainDefinition): NamedChain[] {
  const { disks, filesystems = [], hostDevices = [] } = devices;
  return [
    ...disks.map((disk) => ({
      chain: chainOf(disk).map(fileOf),
      readOnly: Boolean(disk.readonly),
      complete: endsChain(disk),
    })),
    ...filesystems.flatMap(sourceOf),
    ...hostDevices.flatMap((device) => (device.type === "storage" ? plainFile(deviceNode(device)) : [])),
    ...plainFile(os.nvram?.path),
    ...[os.kernel, os.initrd, os.deviceTree, os.loader?.path].flatMap((path) => plainFile(path, true)),
  ];
}
