import { type UsbPlace, virtError, type WantedUsb } from "@virtbus/protocol";
import type { Folder } from "../sysfs.js";

export interface UsbDevice extends UsbPlace {
  folder: Folder;
  vendor?: number;
  product?: number;
}

function usbDevices(root: Folder): UsbDevice[] {
  const links = root.at("sys/bus/usb/devices");
  return links.list().flatMap((name) => {
    const folder = links.at(name);
    const [bus, device] = [folder.number("busnum"), folder.number("devnum")];
    if (bus === undefined || device === undefined) return [];
    return {
      folder,
      bus,
      device,
      vendor: folder.number("idVendor", 16),
      product: folder.number("idProduct", 16),
    };
  });
}

/** Undefined if it is missing, and may be. */
export function findUsb(root: Folder, wanted: WantedUsb): UsbDevice | undefined {
  const { vendor, product, bus, device } = wanted;
  const ofKind = usbDevices(root).filter(
    (one) => vendor === undefined || (one.vendor === vendor && one.product === product),
  );
  const there = ofKind.filter((one) => bus === undefined || (one.bus === bus && one.device === device));
  const [found, another] = there.length === 0 && wanted.mayHaveMoved && vendor !== undefined ? ofKind : there;
  const kind = [vendor, product].map((id) => id?.toString(16).padStart(4, "0")).join(":");
  if (another)
    throw virtError("OPERATION_FAILED", `Multiple USB devices for ${kind}, use <address> to specify one`);
  if (found || wanted.mayBeMissing) return found;
  const names = [
    vendor === undefined ? [] : kind,
    bus === undefined ? [] : `bus:${bus} device:${device}`,
  ].flat();
  throw virtError("INTERNAL_ERROR", `Did not find USB device ${names.join(" ")}`);
}

export function usbNode(root: Folder, { bus, device }: UsbPlace): string {
  return root.at("dev/bus/usb", ...[bus, device].map((number) => String(number).padStart(3, "0"))).path;
}

/** QEMU takes a device's interfaces from the host's drivers, and does not give them back if it is killed. */
export async function reviveUsb(root: Folder, place: UsbPlace): Promise<void> {
  const folder = usbDevices(root).find(
    ({ bus, device }) => bus === place.bus && device === place.device,
  )?.folder;
  const idle = folder
    ?.list()
    .filter((name) => folder.has(`${name}/bInterfaceNumber`) && !folder.at(name).driver);
  for (const name of idle ?? []) await root.write("sys/bus/usb/drivers_probe", name);
}
