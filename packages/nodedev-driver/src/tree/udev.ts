import { type Folder, printable } from "../sysfs.js";

export interface UdevRecord {
  properties: Map<string, string>;
  /** More names of the device's node, below /dev. */
  links: string[];
}

/** What udev has found out about a device that has a node. It is empty on a host without udev. */
export function udevRecord(device: Folder, root: Folder): UdevRecord {
  const type = device.follow("subsystem")?.name === "block" ? "b" : "c";
  const text = root.bytes(`run/udev/data/${type}${device.text("dev")}`)?.toString() ?? "";
  return {
    properties: new Map(
      [...text.matchAll(/^E:(\w+)=(.+)$/gm)].map(([, key = "", value = ""]) => [key, printable(value)]),
    ),
    links: [...text.matchAll(/^S:(.+)$/gm)].map(([, link = ""]) => printable(link)),
  };
}

export function nodeOf(device: Folder): string | undefined {
  const name = device.property("DEVNAME");
  return name && `/dev/${name}`;
}
