import { type Bus, PATIENT, type Peer } from "@virtbus/bus";
import {
  chainOf,
  type Disk,
  type DomainDefinition,
  type Image,
  imageName,
  type SecretReference,
  setChain,
  sourcePath,
} from "@virtbus/conf";
import { ifMissing, userFiles } from "@virtbus/host";
import { revealSecret } from "@virtbus/lifecycle";
import { isVirtError, type Overlay, StorageVolumes, VolumeType, virtError } from "@virtbus/protocol";
import { completeBackingChain } from "./backing-chain.js";

/** The same for every path to an image, but for hard links. */
export async function keyOf(image: Image): Promise<string> {
  const path = sourcePath(image);
  return (path && (await userFiles.realpath(path).catch(ifMissing))) || imageName(image);
}

export function keysOf(chain: Image[]): Promise<string[]> {
  return Promise.all(chain.map(keyOf));
}

/** Finds the images that definitions name, with the help of the services that keep volumes and secrets. */
export class Images {
  readonly #storage: Peer;

  constructor(private readonly bus: Bus) {
    this.#storage = bus.peer("storage-driver");
  }

  reveal(reference: SecretReference): Promise<Uint8Array> {
    return revealSecret(this.bus, reference);
  }

  async locate({ type, source }: Pick<Disk, "source"> & { type?: string }): Promise<void> {
    if (type !== "volume" || !source?.volume || source.resolved) return;
    const request = { pool: source.pool ?? "", name: source.volume };
    const found = await this.#storage.call(StorageVolumes.storageVolResolve, request, PATIENT);
    if (found.type === VolumeType.DIR)
      throw virtError("CONFIG_UNSUPPORTED", `volume '${request.name}' of pool '${request.pool}' is a folder`);
    source.resolved = { type: found.type === VolumeType.BLOCK ? "block" : "file", path: found.path };
  }

  /** Looks the disk's volumes up, and fills in its backing chain. */
  async resolve(disk: Disk): Promise<Image[]> {
    for (let layer: Disk | Disk["backingStore"] = disk; layer; layer = layer.backingStore)
      await this.locate(layer);
    await completeBackingChain(disk);
    return chainOf(disk);
  }

  /** As `resolve` for every disk. One that may be missing at a start, and is, is emptied or left out. */
  async resolveAll({ devices }: DomainDefinition): Promise<void> {
    const usable = await Promise.all(devices.disks.map((disk) => this.#resolveOptional(disk)));
    devices.disks = devices.disks.filter((_, index) => usable[index]);
  }

  /** Tells storage-driver what a guest is about to write, if it listens. A start does not depend on it. */
  noteFormats({ devices }: DomainDefinition): void {
    const images = devices.disks.flatMap((disk) => {
      const path = sourcePath(disk);
      return path && !disk.readonly ? { path, format: disk.driver.type } : [];
    });
    if (images.length > 0)
      this.#storage.call(StorageVolumes.storageVolNoteFormats, { images }).catch(() => {});
  }

  /** Without a storage-driver there are no pools. */
  async overlaysInPools(): Promise<Overlay[]> {
    try {
      return (await this.#storage.call(StorageVolumes.storageVolListOverlays, {})).overlays;
    } catch (error) {
      if (isVirtError(error, "OPERATION_FAILED") && /is not running/.test(String(error))) return [];
      throw error;
    }
  }

  async #resolveOptional(disk: Disk): Promise<boolean> {
    const optional = disk.source?.startupPolicy === "optional";
    try {
      const [top] = await this.resolve(disk);
      const path = top && sourcePath(top);
      if (optional && path) await userFiles.stat(path);
      return true;
    } catch (error) {
      if (!optional) throw error;
      setChain(disk, []);
      return disk.device === "cdrom";
    }
  }
}
