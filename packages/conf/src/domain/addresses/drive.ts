import { virtError } from "@virtbus/protocol";
import { type Disk, type DiskBus, diskNumber } from "../devices/disk.js";
import { firstClash } from "../rules.js";

const GEOMETRY: Partial<Record<DiskBus, { buses: number; units: number }>> = {
  ide: { buses: 2, units: 2 },
  sata: { buses: 1, units: 6 },
  scsi: { buses: 1, units: 7 },
  fdc: { buses: 1, units: 2 },
};

/** A drive's place follows from its name: hdc is the first unit on the second IDE bus. */
export function assignDriveAddresses(disks: Disk[]): void {
  for (const disk of disks) {
    const geometry = GEOMETRY[disk.target.bus];
    if (disk.address && (disk.address.type === "drive") !== (geometry !== undefined)) {
      const { dev, bus } = disk.target;
      throw virtError(
        "CONFIG_UNSUPPORTED",
        `disk '${dev}' on bus '${bus}' cannot have an address of type '${disk.address.type}'`,
      );
    }
    if (!geometry) continue;
    const number = diskNumber(disk);
    disk.address ??= {
      type: "drive",
      controller: Math.floor(number / (geometry.buses * geometry.units)),
      bus: Math.floor(number / geometry.units) % geometry.buses,
      target: 0,
      unit: number % geometry.units,
    };
  }
  const clash = firstClash(disks, ({ target, address }) =>
    address?.type === "drive"
      ? [target.bus, address.controller, address.bus, address.target, address.unit].join()
      : undefined,
  );
  if (clash) {
    const names = clash.map((disk) => `'${disk.target.dev}'`).join(" and ");
    throw virtError("CONFIG_UNSUPPORTED", `Found duplicate drive address for disks ${names}`);
  }
}
