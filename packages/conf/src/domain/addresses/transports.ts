/** Where virtio devices sit on machines that have another bus for them than PCI. */

import { virtError } from "@virtbus/protocol";
import type { Chipset } from "../chipsets.js";
import type { CcwAddress, Device } from "../devices/address.js";
import { allDevices, type Devices } from "../devices/devices.js";
import { unusedNumbers } from "./numbers.js";

const VIRTUAL_CHANNELS = 0xfe;

const isVirtio = (device: { model?: string } | undefined): boolean =>
  device?.model?.startsWith("virtio") ?? false;

/** In the order in which libvirt numbers devices on s390, each with whether it is a virtio device. */
function inOrder(devices: Devices): [Device, boolean][] {
  const kind = <T extends Device>(list: T[] | undefined, test: (device: T) => boolean): [Device, boolean][] =>
    (list ?? []).map((device) => [device, test(device)]);
  const listed = [
    ...kind(devices.disks, ({ target }) => target.bus === "virtio"),
    ...kind(devices.interfaces, isVirtio),
    ...kind(devices.hostDevices, () => false),
    ...kind(devices.videos, ({ model }) => model.type === "virtio"),
    ...kind(devices.controllers, (one) => one.type === "virtio-serial" || isVirtio(one)),
    ...kind(devices.inputs, ({ bus }) => bus === "virtio"),
    ...kind(devices.filesystems, () => true),
    ...kind(devices.balloon && [devices.balloon], isVirtio),
    ...kind(devices.rngs, isVirtio),
    ...kind(devices.vsocks, isVirtio),
  ];
  const known = new Set(listed.map(([device]) => device));
  return [
    ...listed,
    ...kind(
      allDevices(devices).filter((device) => !known.has(device)),
      () => false,
    ),
  ];
}

/** On s390 they are channel devices. On Arm they are mapped into memory once one of them is. */
export function chooseTransports(devices: Devices, chipset: Chipset): void {
  const types = allDevices(devices).map(({ address }) => address?.type);
  if (chipset !== "s390" && types.includes("ccw"))
    throw virtError("CONFIG_UNSUPPORTED", "an address of type 'ccw' needs an s390-ccw-virtio machine");
  const type =
    chipset === "s390" ? "ccw" : chipset === "virt" && types.includes("virtio-mmio") && "virtio-mmio";
  if (type) for (const [device, virtio] of inOrder(devices)) if (virtio) device.address ??= { type };
}

/** Reserves the numbers that are given, and returns the way to get the lowest of the others. */
function numbers(
  given: (number | undefined)[],
  first: number,
  name: (value: number) => string,
): () => number {
  const taken = new Set<number>();
  for (const value of given) {
    if (value === undefined) continue;
    if (taken.has(value)) throw virtError("XML_ERROR", `${name(value)} is in use already`);
    taken.add(value);
  }
  return unusedNumbers([...taken], first);
}

/** As fe.0.0001. */
export function formatCcwAddress({ cssid = 0, ssid = 0, devno = 0 }: CcwAddress): string {
  return `${cssid.toString(16)}.${ssid}.${devno.toString(16).padStart(4, "0")}`;
}

function assignDeviceNumbers(addresses: CcwAddress[]): void {
  const whole = ({ cssid, ssid, devno }: CcwAddress): number | undefined => {
    if (cssid !== undefined && ssid !== undefined && devno !== undefined)
      return cssid * 2 ** 24 + ssid * 2 ** 16 + devno;
    if ((cssid ?? ssid ?? devno) === undefined) return undefined;
    throw virtError("XML_ERROR", "an address of type 'ccw' needs all of cssid, ssid and devno, or none");
  };
  const parts = (value: number): CcwAddress => ({
    type: "ccw",
    cssid: value >>> 24,
    ssid: (value >>> 16) & 3,
    devno: value & 0xffff,
  });
  const next = numbers(
    addresses.map(whole),
    VIRTUAL_CHANNELS * 2 ** 24,
    (value) => `The CCW address ${formatCcwAddress(parts(value))}`,
  );
  for (const address of addresses) if (address.devno === undefined) Object.assign(address, parts(next()));
}

/** Numbers the channel devices, and gives each PCI function its uid and fid. */
export function assignS390Addresses(devices: Devices): void {
  const addresses = inOrder(devices).flatMap(([{ address }]) => address ?? []);
  assignDeviceNumbers(addresses.filter((address) => address.type === "ccw"));
  const functions = addresses.filter((address) => address.type === "pci");
  if (functions.some(({ zpci }) => zpci?.uid === 0))
    throw virtError("XML_ERROR", "a zPCI uid must be from 0x0001 to 0xffff");
  const nextOf = (key: "uid" | "fid", first: number): (() => number) =>
    numbers(
      functions.map(({ zpci }) => zpci?.[key]),
      first,
      (value) => `zPCI ${key} 0x${value.toString(16)}`,
    );
  const [uid, fid] = [nextOf("uid", 1), nextOf("fid", 0)];
  for (const address of functions)
    address.zpci = { ...address.zpci, uid: address.zpci?.uid ?? uid(), fid: address.zpci?.fid ?? fid() };
}
