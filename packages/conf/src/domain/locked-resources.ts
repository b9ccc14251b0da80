import { LockMode, type LockResource, virtError } from "@virtbus/protocol";
import type { Disk } from "./devices/disk.js";
import { filesystemSource } from "./devices/filesystem.js";
import { deviceNode } from "./devices/host-device.js";
import { type BackingStore, sourcePath } from "./devices/storage-source.js";
import type { DomainDefinition } from "./domain.js";

function storage(name: string | undefined, use: { readonly?: boolean; shareable?: boolean }): LockResource[] {
  const mode = use.readonly ? LockMode.UNLOCKED : use.shareable ? LockMode.SHARED : LockMode.EXCLUSIVE;
  return name ? [{ name, mode }] : [];
}

function backingFiles({ backingStore }: Disk | BackingStore): LockResource[] {
  if (!backingStore) return [];
  return [...storage(sourcePath(backingStore), { shareable: true }), ...backingFiles(backingStore)];
}

/** What a run must hold. Its disks' backing chains must be filled in. */
export function lockedResources({ devices }: DomainDefinition): LockResource[] {
  const { disks, filesystems = [], hostDevices = [], leases = [] } = devices;
  return [
    ...disks.flatMap((disk) => [...storage(sourcePath(disk), disk), ...backingFiles(disk)]),
    ...filesystems
      .filter(({ type }) => type === "file" || type === "block")
      .flatMap((one) => storage(filesystemSource(one), one)),
    ...hostDevices.filter(({ type }) => type === "storage").flatMap((one) => storage(deviceNode(one), one)),
    ...leases.map(({ lockspace = "", key }) => {
      if (!key) throw virtError("XML_ERROR", "Missing 'key' element for lease");
      return { name: key.trim(), lockspace: lockspace.trim(), mode: LockMode.EXCLUSIVE };
    }),
  ].filter(({ mode }) => mode !== LockMode.UNLOCKED);
}
