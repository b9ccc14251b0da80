import { type Bus, type Logger, PATIENT } from "@virtbus/bus";
import type { DomainDefinition, Filesystem } from "@virtbus/conf";
import { identify, type ProcessIdentity, toProcessRef, unlessAborted } from "@virtbus/host";
import type { RunIdentity } from "@virtbus/lifecycle";
import {
  FilesystemPools,
  isVirtError,
  LockMode,
  type LockOwner,
  type LockResource,
  Locks,
  StorageVolumes,
  type VolumeLocation,
  VolumeType,
} from "@virtbus/protocol";

/** A filesystem pool's item, or else a storage pool's volume. */
async function locate(
  bus: Bus,
  { source: { pool = "", volume: name = "" } }: Filesystem,
): Promise<VolumeLocation> {
  const storage = bus.peer("storage-driver");
  try {
    return {
      type: VolumeType.DIR,
      path: (await storage.call(FilesystemPools.fsItemLookup, { pool, name }, PATIENT)).path,
    };
  } catch (noItem) {
    if (!isVirtError(noItem, "NO_STORAGE_POOL") && !isVirtError(noItem, "NO_STORAGE_VOL")) throw noItem;
    return storage
      .call(StorageVolumes.storageVolResolve, { pool, name }, PATIENT)
      .catch((noVolume: unknown) => {
        throw isVirtError(noVolume, "NO_STORAGE_POOL") ? noItem : noVolume;
      });
  }
}

function onHost(filesystem: Filesystem, { type, path }: VolumeLocation): Filesystem {
  if (type === VolumeType.DIR) return { ...filesystem, type: "mount", source: { dir: path } };
  if (type === VolumeType.BLOCK) return { ...filesystem, type: "block", source: { dev: path } };
  return { ...filesystem, type: "file", source: { file: path } };
}

/** The items and volumes that one run mounts. It holds them in lockd, so that none is deleted under it. */
export class MountedVolumes {
  readonly #owner: LockOwner;
  #held = false;

  constructor(
    private readonly bus: Bus,
    private readonly log: Logger,
    identity: RunIdentity,
  ) {
    this.#owner = { driver: "lxc", ...identity, token: `${identity.token}-volumes` };
  }

  /** Returns a copy of the definition that has paths in their place. Until `bind`, the locks go with this process. */
  async acquire(definition: DomainDefinition, signal: AbortSignal): Promise<DomainDefinition> {
    const filesystems: Filesystem[] = [];
    const resources: LockResource[] = [];
    for (const filesystem of definition.devices.filesystems ?? []) {
      const location =
        filesystem.type === "volume" ? await unlessAborted(locate(this.bus, filesystem), signal) : undefined;
      filesystems.push(location ? onHost(filesystem, location) : filesystem);
      if (!location) continue;
      const { type, path } = location;
      resources.push({
        name: path,
        mode: type === VolumeType.DIR || filesystem.readonly ? LockMode.SHARED : LockMode.EXCLUSIVE,
      });
    }
    if (resources.length === 0) return definition;
    const self = identify(process.pid);
    this.#held = true;
    await this.bus
      .peer("lockd")
      .call(
        Locks.locksAcquire,
        { owner: this.#owner, resources, process: self && toProcessRef(self) },
        PATIENT,
      );
    return { ...definition, devices: { ...definition.devices, filesystems } };
  }

  /** From now on the locks go with the container. */
  async bind(init: ProcessIdentity): Promise<void> {
    if (this.#held)
      await this.bus
        .peer("lockd")
        .call(Locks.locksBind, { owner: this.#owner, process: toProcessRef(init) }, PATIENT);
  }

  /** After a start that failed. */
  async release(): Promise<void> {
    if (!this.#held) return;
    await this.bus
      .peer("lockd")
      .call(Locks.locksReleaseAll, { owner: this.#owner }, PATIENT)
      .catch((err: unknown) => this.log.warn({ err }, `the volumes of '${this.#owner.name}' stay locked`));
  }
}
