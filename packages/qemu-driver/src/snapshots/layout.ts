import {
  chainOf,
  type Disk,
  type DomainDefinition,
  hasSource,
  type Image,
  isBlockDevice,
  type SnapshotDefinition,
  type SnapshotDisk,
  sourcePath,
} from "@virtbus/conf";
import { hasFlag, SnapshotCreateFlag, virtError } from "@virtbus/protocol";
import { byDisk } from "../history/scope.js";
import { withEnding } from "../images/creation.js";

type Mode = NonNullable<SnapshotDisk["snapshot"]>;

function refuse(why: string): never {
  throw virtError("CONFIG_UNSUPPORTED", why);
}

function memoryMode(
  { memory }: SnapshotDefinition,
  running: boolean,
  flags: number,
): Exclude<Mode, "manual"> {
  const hasMemory = running && !hasFlag(flags, SnapshotCreateFlag.DISK_ONLY);
  const { snapshot = hasMemory ? "internal" : "no" } = memory;
  if (!hasMemory && snapshot !== "no")
    throw virtError("XML_ERROR", "memory state cannot be saved with offline or disk-only snapshot");
  if (hasFlag(flags, SnapshotCreateFlag.LIVE) && snapshot !== "external")
    throw virtError(
      "OPERATION_UNSUPPORTED",
      "live snapshot creation is supported only during full system snapshots",
    );
  if (hasMemory && snapshot === "no")
    throw virtError(
      "OPERATION_UNSUPPORTED",
      "a snapshot of a running domain must include its memory, or be disk-only",
    );
  return snapshot;
}

function externalDisk(
  disk: Disk,
  given: SnapshotDisk | undefined,
  name: string,
  reuse: boolean,
): SnapshotDisk {
  const { dev } = disk.target;
  const [top] = chainOf(disk);
  const { type = "file", driver, source } = given ?? {};
  const format = driver?.type ?? "qcow2";
  if (format !== "qcow2" && format !== "qed")
    refuse(`external snapshot format for disk ${dev} is unsupported: ${format}`);
  const path = sourcePath(disk);
  if (!source && (!top || !path || isBlockDevice(top) || type !== "file"))
    refuse(`cannot generate external snapshot name for disk '${dev}', which is no regular file`);
  // Or what the guest writes from now on would be stored in the clear.
  const encryption = source?.encryption ?? (reuse ? undefined : top?.source.encryption);
  const place = source ?? { file: withEnding(path ?? "", name) };
  return {
    name: dev,
    snapshot: "external",
    type,
    driver: { type: format },
    source: { ...place, encryption },
  };
}

/** Decides where a new snapshot keeps the memory and each disk. */
export function layOut(
  given: SnapshotDefinition,
  name: string,
  domain: DomainDefinition,
  running: boolean,
  flags: number,
): Pick<SnapshotDefinition, "memory" | "disks"> {
  const memory = memoryMode(given, running, flags);
  const named = byDisk(domain, given.disks.all);
  const wishOf = (disk: Disk): Mode | undefined => {
    const one = named.get(disk);
    return one?.snapshot ?? (one?.source ? "external" : disk.snapshot);
  };
  const wantsExternal = !running && domain.devices.disks.some((disk) => wishOf(disk) === "external");
  const usual =
    hasFlag(flags, SnapshotCreateFlag.DISK_ONLY) || memory === "external" || wantsExternal
      ? "external"
      : "internal";
  const all = domain.devices.disks.map((disk): SnapshotDisk => {
    const { dev } = disk.target;
    const passive = disk.readonly || !hasSource(disk);
    const mode = wishOf(disk) ?? (passive || disk.shareable ? "no" : usual);
    if (mode === "manual") refuse(`virtbus does not support the manual snapshot of disk '${dev}'`);
    if (mode === "no") {
      if (memory === "internal" && !passive)
        refuse(`internal snapshots require all disks to be selected for snapshot, also '${dev}'`);
      return { name: dev, snapshot: mode };
    }
    if (passive) refuse(`snapshot for readonly or empty disk ${dev} is not supported`);
    if (mode === "external" && memory === "internal")
      refuse(`disk '${dev}' must use snapshot mode 'internal'`);
    if (mode === "external") {
      if (disk.shareable) refuse(`shared disk '${dev}' cannot have an overlay`);
      return externalDisk(disk, named.get(disk), name, hasFlag(flags, SnapshotCreateFlag.REUSE_EXTERNAL));
    }
    if (running && memory !== "internal")
      refuse(`active qemu domains require external disk snapshots; disk ${dev} requested internal`);
    if (disk.driver.type !== "qcow2")
      refuse(`internal snapshot for disk ${dev} unsupported for storage type ${disk.driver.type}`);
    return { name: dev, snapshot: mode };
  });
  const modes = new Set(all.map(({ snapshot }) => snapshot));
  if (modes.has("internal") && modes.has("external"))
    refuse("mixing internal and external targets for a snapshot is not supported");
  if (!modes.has("internal") && !modes.has("external") && memory !== "external")
    refuse("nothing selected for snapshot");
  return { memory: { ...given.memory, snapshot: memory }, disks: { all } };
}

export function isExternal({ memory, disks }: SnapshotDefinition): boolean {
  return memory.snapshot === "external" || disks.all.some(({ snapshot }) => snapshot === "external");
}

/** The disks of a definition that a snapshot keeps in this way, each with its entry. */
export function disksKept(
  { disks }: SnapshotDefinition,
  mode: "internal" | "external",
  domain: DomainDefinition | undefined,
): { disk: Disk; entry: SnapshotDisk }[] {
  return (domain?.devices.disks ?? []).flatMap((disk) => {
    const entry = disks.all.find(({ name, snapshot }) => name === disk.target.dev && snapshot === mode);
    return entry ? { disk, entry } : [];
  });
}

export function overlayOf({ type = "file", driver, source = {} }: SnapshotDisk): Image {
  return { type, format: driver?.type ?? "qcow2", source };
}
