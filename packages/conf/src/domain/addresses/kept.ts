import { Reader } from "../../xml/cursor.js";
import { type Address, placement } from "../devices/address.js";
import type { Devices } from "../devices/devices.js";

/** The addresses of devices that are kept but not modelled, which no other device may be given. */
export function keptAddresses({ unmodelled }: Devices): Address[] {
  return (unmodelled?.children ?? []).flatMap(
    (device) => placement.address.read(new Reader(device, `/domain/devices/${device.name}`), "address") ?? [],
  );
}
