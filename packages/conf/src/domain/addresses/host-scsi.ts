import { virtError } from "@virtbus/protocol";
import type { DriveAddress } from "../devices/address.js";
import type { Devices } from "../devices/devices.js";

/** As many as the narrowest controller has. */
const UNITS = 7;

const keyOf = ({ controller, bus, target, unit }: DriveAddress): string =>
  [controller, bus, target, unit].join(":");

/** Gives each of the host's SCSI devices the first unit that nothing has. Returns the highest controller that they need, or -1. */
export function assignHostScsiAddresses({ disks, hostDevices = [] }: Devices): number {
  const passed = hostDevices.filter(({ mode, type }) => mode === "subsystem" && type === "scsi");
  const taken = new Set<string>();
  for (const { address } of [...disks.filter(({ target }) => target.bus === "scsi"), ...passed]) {
    if (address?.type !== "drive") continue;
    if (taken.has(keyOf(address)))
      throw virtError(
        "CONFIG_UNSUPPORTED",
        `SCSI host address ${keyOf(address)} (controller:bus:target:unit) is in use by another device`,
      );
    taken.add(keyOf(address));
  }
  let next = 0;
  for (const device of passed) {
    for (; !device.address; next++) {
      const address: DriveAddress = {
        type: "drive",
        controller: Math.floor(next / UNITS),
        bus: 0,
        target: 0,
        unit: next % UNITS,
      };
      if (!taken.has(keyOf(address))) device.address = address;
    }
  }
  return Math.max(-1, ...passed.map(({ address }) => (address?.type === "drive" ? address.controller : -1)));
}
