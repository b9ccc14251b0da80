import { chainOf, type DomainDefinition, sourcePath } from "@virtbus/conf";
import type { Notice } from "@virtbus/lifecycle";
import { storageNode } from "../images/nodes.js";
import type { QmpEvent } from "../qmp/commands.js";

/** What clients hear when an image is written beyond its threshold. One that is not on top is named with its index. */
export function thresholdNotice({ devices }: DomainDefinition, data: QmpEvent["data"] = {}): Notice[] {
  return devices.disks.flatMap((disk) =>
    chainOf(disk).flatMap((image, depth) => {
      if (storageNode(image) !== data["node-name"]) return [];
      const blockThreshold = {
        disk: depth === 0 ? disk.target.dev : `${disk.target.dev}[${image.index}]`,
        path: sourcePath(image),
        threshold: BigInt(Number(data["write-threshold"])),
        excess: BigInt(Number(data["amount-exceeded"])),
      };
      return { blockThreshold };
    }),
  );
}
