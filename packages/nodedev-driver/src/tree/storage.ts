import type { Folder } from "../sysfs.js";
import type { Kind } from "./kind.js";
import { nodeOf, udevRecord } from "./udev.js";

/** By the numbers of the SCSI standard. */
// biome-ignore format: a plain table
const SCSI_TYPES: Record<number, string> = {
  0: "disk", 1: "tape", 3: "processor", 4: "worm", 5: "cdrom", 6: "scanner", 7: "mod", 8: "changer", 12: "raid", 13: "enclosure",
};
const CDROM = 5;
/** sysfs counts in these, whatever a disk's own blocks are. */
const SECTOR_BYTES = 512n;

const fibreChannelOf = (host: Folder): Folder => host.at("fc_host", host.name);

/** A host adapter's world-wide names, if it is one for Fibre Channel. */
export function worldWideNames(
  host: Folder,
): { wwnn: string; wwpn: string; fabric_wwn?: string } | undefined {
  const [wwnn, wwpn, fabric_wwn] = ["node_name", "port_name", "fabric_name"].map((file) =>
    fibreChannelOf(host).text(file)?.replace(/^0x/, "").padStart(16, "0"),
  );
  return wwnn && wwpn ? { wwnn, wwpn, fabric_wwn } : undefined;
}

export const scsiHost: Kind = {
  type: "scsi_host",
  folder: "bus/scsi/devices",
  name: ({ name }) => (/^host\d+$/.test(name) ? ["scsi", name] : undefined),
  extras: (host) => [
    ...(fibreChannelOf(host).has() ? ["fc_host"] : []),
    ...(fibreChannelOf(host).has("vport_create") ? ["vports"] : []),
  ],
  describe(host) {
    const fc = fibreChannelOf(host);
    return {
      type: "scsi_host",
      host: Number(host.name.slice("host".length)),
      uniqueId: host.number(`scsi_host/${host.name}/unique_id`),
      fibreChannel: worldWideNames(host),
      virtualPorts: fc.has("vport_create")
        ? { max_vports: fc.number("max_npiv_vports") ?? 0, vports: fc.number("npiv_vports_inuse") ?? 0 }
        : undefined,
    };
  },
};

export const scsiTarget: Kind = {
  type: "scsi_target",
  folder: "bus/scsi/devices",
  name: ({ name }) => (name.startsWith("target") ? ["scsi", name] : undefined),
  describe: ({ name }) => ({ type: "scsi_target", target: name }),
};

export const scsiDevice: Kind = {
  type: "scsi",
  folder: "bus/scsi/devices",
  name: ({ name }) => (/^\d+(:\d+){3}$/.test(name) ? ["scsi", name] : undefined),
  describe(device) {
    const [host, bus, target, lun = 0] = device.name.split(":");
    return {
      type: "scsi",
      ...{ host: Number(host), bus: Number(bus), target: Number(target), lun: BigInt(lun) },
      deviceType: SCSI_TYPES[device.number("type") ?? -1],
    };
  },
};

export const scsiGeneric: Kind = {
  type: "scsi_generic",
  folder: "class/scsi_generic",
  name: ({ name }) => ["scsi_generic", name],
  describe: ({ name }) => ({ type: "scsi_generic", char: `/dev/${name}` }),
};

function driveType(disk: Folder): string {
  if (disk.number("device/type") === CDROM) return "cdrom";
  return /^fd\d/.test(disk.name) ? "floppy" : /^mmcblk\d/.test(disk.name) ? "sd" : "disk";
}

/** Whole drives. Partitions and loop devices have no hardware of their own. */
export const drive: Kind = {
  type: "storage",
  folder: "class/block",
  name: (disk, root) =>
    disk.has("device") && !disk.number("hidden")
      ? ["block", disk.name, udevRecord(disk, root).properties.get("ID_SERIAL")]
      : undefined,
  describe(disk, root) {
    const udev = udevRecord(disk, root).properties;
    const type = driveType(disk);
    const size = BigInt(disk.number("size") ?? 0) * SECTOR_BYTES;
    // An empty optical drive still reports a size, so only udev can tell.
    const available = type === "cdrom" && udev.size > 0 ? udev.has("ID_CDROM_MEDIA") : size > 0n;
    return {
      type: "storage",
      about: {
        block: nodeOf(disk) ?? `/dev/${disk.name}`,
        bus: udev.get("ID_BUS"),
        drive_type: type,
        model: disk.text("device/model"),
        vendor: disk.text("device/vendor"),
        serial: udev.get("ID_SERIAL"),
      },
      bytes: available ? size : 0n,
      blockBytes: disk.number("queue/logical_block_size"),
      removable:
        type === "cdrom" || type === "floppy" ? { available, label: udev.get("ID_FS_LABEL") } : undefined,
    };
  },
};
