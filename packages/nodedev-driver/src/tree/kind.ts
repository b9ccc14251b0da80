import type { NodeCapability } from "@virtbus/conf";
import type { Folder } from "../sysfs.js";

/** One kind of device in the tree. `root` is the folder that holds sys, dev and run. */
export interface Kind {
  readonly type: NodeCapability["type"];
  /** The folder below /sys that links to all of them. Its last part is their subsystem. */
  readonly folder: string;
  /** The parts of a device's name. Undefined for one that is in the folder and not of this kind. */
  name(device: Folder, root: Folder): (string | undefined)[] | undefined;
  /** What else it can be listed as. */
  extras?(device: Folder): string[];
  describe(device: Folder, root: Folder): NodeCapability;
}
