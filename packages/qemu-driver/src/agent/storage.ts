/** What a guest says of its disks and file systems, and which of the domain's disks it means. */
import type { Address, Devices, Disk } from "@virtbus/conf";
import * as v from "valibot";
import type { Agent } from "./agent.js";

const Bytes = v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(2 ** 63));

const Place = v.object({
  serial: v.optional(v.string()),
  dev: v.optional(v.string()),
  "pci-controller": v.optional(v.object({ bus: v.number(), slot: v.number(), function: v.number() })),
  bus: v.optional(v.number()),
  target: v.optional(v.number()),
  unit: v.optional(v.number()),
});
export type Place = v.InferOutput<typeof Place>;

const Filesystem = v.object({
  ...{ name: v.string(), mountpoint: v.string(), type: v.string(), disk: v.array(Place) },
  ...{ "total-bytes": v.optional(Bytes), "used-bytes": v.optional(Bytes) },
});

const BlockDevice = v.object({
  name: v.string(),
  partition: v.boolean(),
  dependencies: v.optional(v.array(v.string())),
  address: v.optional(Place),
  alias: v.optional(v.string()),
});

export function reportedFilesystems(agent: Agent): Promise<v.InferOutput<typeof Filesystem>[]> {
  return agent.execute("guest-get-fsinfo", undefined, v.array(Filesystem));
}

export function reportedDisks(agent: Agent): Promise<v.InferOutput<typeof BlockDevice>[]> {
  return agent.execute("guest-get-disks", undefined, v.array(BlockDevice));
}

function isAt(devices: Devices, { address, target }: Disk, place: Place): boolean {
  const seen = place["pci-controller"];
  const isSeen = (at: Address | undefined): boolean =>
    at?.type === "pci" && at.bus === seen?.bus && at.slot === seen.slot && at.function === seen.function;
  if (address?.type !== "drive") return isSeen(address);
  const controller = devices.controllers.find(
    ({ type, index }) => type === target.bus && index === address.controller,
  );
  return (
    isSeen(controller?.address) &&
    (["bus", "target", "unit"] as const).every((part) => address[part] === place[part])
  );
}

/** The target of the disk that has this serial number or address. */
export function targetAt(devices: Devices, place: Place): string | undefined {
  const found =
    devices.disks.find(({ serial }) => place.serial && serial === place.serial) ??
    devices.disks.find((disk) => isAt(devices, disk, place));
  return found?.target.dev;
}
