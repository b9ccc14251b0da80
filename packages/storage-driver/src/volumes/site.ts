import { constants } from "node:fs";
import type { Logger } from "@virtbus/bus";
import type { PoolDefinition } from "@virtbus/conf";
import { Permission, type UserFile, userFiles } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import type { Exclusion } from "../exclusion.js";
import { failedAt } from "../failures.js";
import type { GuestFiles } from "../guest-files.js";
import type { Volume } from "../pools/backend.js";
import type { Backends } from "../pools/backends.js";
import type { FormatRecords } from "./format-records.js";
import type { Images } from "./images.js";

/** What work on volumes draws on. */
export interface VolumeSite {
  backends: Backends;
  records: FormatRecords;
  images: Images;
  exclusion: Exclusion;
  guestFiles: GuestFiles;
  log: Logger;
}

/** Opens a volume for its bytes. */
export async function openVolume({ path, type, block }: Volume, use: "read" | "write"): Promise<UserFile> {
  if (type === "dir") throw virtError("SYSTEM_ERROR", `cannot ${use} volume '${path}': Is a directory`);
  if (block?.format === "extended")
    throw virtError("OPERATION_INVALID", `cannot ${use} extended partition '${path}'`);
  const wanted = use === "read" ? Permission.READ : Permission.WRITE;
  // With O_EXCL the kernel refuses a device that the host has mounted.
  const flags = use === "read" ? constants.O_RDONLY : constants.O_WRONLY | (block ? constants.O_EXCL : 0);
  return userFiles.open(path, flags).catch(failedAt(`cannot ${use} volume '${path}'`, path, wanted));
}

/** An allocation that must fail would first take the last space from the guests that run. */
export async function requireSpace(
  { backends }: VolumeSite,
  pool: PoolDefinition,
  bytes: number,
): Promise<void> {
  if (bytes === 0) return;
  const { capacity, available } = await backends.of(pool).survey(pool);
  // Some file systems give no figures.
  if (capacity === 0 || bytes <= available) return;
  throw virtError(
    "SYSTEM_ERROR",
    `cannot allocate ${bytes} bytes in pool '${pool.name}', which has ${available} free: No space left on device`,
  );
}
