import * as v from "valibot";
import { about, count, identity, startable, uuid } from "./common.js";
import { Hypervisor } from "./domains.js";

export const Pool = v.object({
  ...identity,
  type: about(v.string(), "Such as dir, logical or netfs."),
  active: v.boolean(),
  ...startable,
  path: v.optional(v.string()),
  capacityBytes: count,
  allocationBytes: count,
  availableBytes: count,
});
export type Pool = v.InferOutput<typeof Pool>;

export const VolumeUser = about(
  v.object({
    uuid,
    name: v.string(),
    hypervisor: Hypervisor,
    running: v.boolean(),
    backing: about(v.boolean(), "True if the volume lies below another image in one of the guest's chains."),
    snapshots: about(v.array(v.string()), "The names of the guest's snapshots that need the volume."),
  }),
  "A guest or container that needs a volume, whether it runs or not.",
);
export type VolumeUser = v.InferOutput<typeof VolumeUser>;

export const Volume = v.object({
  name: v.string(),
  pool: v.object({ uuid, name: v.string() }),
  type: about(v.string(), "Such as file, block or dir."),
  format: v.optional(v.string()),
  path: v.string(),
  backingPath: v.optional(v.string()),
  capacityBytes: count,
  allocationBytes: count,
  usedBy: about(
    v.optional(v.array(VolumeUser)),
    "The guests on its host that the caller may see. Missing while a hypervisor's driver does not answer.",
  ),
});
export type Volume = v.InferOutput<typeof Volume>;

export const VolumeChanges = v.strictObject({
  capacityBytes: count,
  shrink: about(v.optional(v.boolean()), "Allows a smaller capacity, which loses what lies beyond it."),
});
export type VolumeChanges = v.InferOutput<typeof VolumeChanges>;

export const FilesystemPool = about(
  v.object({ ...identity, path: v.string() }),
  "A pool of directory trees, such as containers' roots.",
);
export type FilesystemPool = v.InferOutput<typeof FilesystemPool>;

export const NewFilesystemPool = v.strictObject({
  name: v.string(),
  path: about(v.optional(v.string()), "Without it, the pool is kept with virtbus's own state."),
});
export type NewFilesystemPool = v.InferOutput<typeof NewFilesystemPool>;

export const FilesystemItem = v.object({
  name: v.string(),
  pool: v.string(),
  path: v.string(),
  allocationBytes: about(v.optional(count), "Only in lists."),
});
export type FilesystemItem = v.InferOutput<typeof FilesystemItem>;

export const NewFilesystemItem = v.strictObject({
  name: v.string(),
  from: about(v.optional(v.strictObject({ pool: v.string(), name: v.string() })), "An item to clone."),
});
export type NewFilesystemItem = v.InferOutput<typeof NewFilesystemItem>;
