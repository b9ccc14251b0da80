import * as z from "zod";
import { count, identity, startable, uuid } from "./common.js";

export const Pool = z.object({
  ...identity,
  type: z.string().describe("Such as dir, logical or netfs."),
  active: z.boolean(),
  ...startable,
  path: z.string().optional(),
  capacityBytes: count,
  allocationBytes: count,
  availableBytes: count,
});
export type Pool = z.infer<typeof Pool>;

export const Volume = z.object({
  name: z.string(),
  pool: z.object({ uuid, name: z.string() }),
  type: z.string().describe("Such as file, block or dir."),
  format: z.string().optional(),
  path: z.string(),
  backingPath: z.string().optional(),
  capacityBytes: count,
  allocationBytes: count,
});
export type Volume = z.infer<typeof Volume>;

export const VolumeChanges = z.strictObject({
  capacityBytes: count,
  shrink: z.boolean().optional().describe("Allows a smaller capacity, which loses what lies beyond it."),
});
export type VolumeChanges = z.infer<typeof VolumeChanges>;

export const FilesystemPool = z
  .object({ ...identity, path: z.string() })
  .describe("A pool of directory trees, such as containers' roots.");
export type FilesystemPool = z.infer<typeof FilesystemPool>;

export const NewFilesystemPool = z.strictObject({
  name: z.string(),
  path: z.string().optional().describe("Without it, the pool is kept with virtbus's own state."),
});
export type NewFilesystemPool = z.infer<typeof NewFilesystemPool>;

export const FilesystemItem = z.object({
  name: z.string(),
  pool: z.string(),
  path: z.string(),
  allocationBytes: count.optional().describe("Only in lists."),
});
export type FilesystemItem = z.infer<typeof FilesystemItem>;

export const NewFilesystemItem = z.strictObject({
  name: z.string(),
  from: z.strictObject({ pool: z.string(), name: z.string() }).optional().describe("An item to clone."),
});
export type NewFilesystemItem = z.infer<typeof NewFilesystemItem>;
