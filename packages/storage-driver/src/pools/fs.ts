import { readFile, realpath, stat } from "node:fs/promises";
import { deviceNumber, ifMissing, requireProgram } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import type { Lanes } from "../lanes.js";
import { deviceOf, type PoolBackend, type Run, SLOW } from "./backend.js";
import { mountedPools } from "./mounted.js";
import { eraseSignatures, requireBlank } from "./signatures.js";

/** What keeps each mkfs from asking, or from refusing a whole disk. */
const UNASKED: Record<string, string[]> = {
  ext2: ["-F"],
  ext3: ["-F"],
  ext4: ["-F"],
  xfs: ["-f"],
  vfat: ["-I"],
  gfs2: ["-O"],
};

/** Pools on a file system of their own, on a device. */
export function fileSystemPools(lanes: Lanes, run: Run): PoolBackend {
  const mounted = mountedPools(lanes, run, {
    request(pool) {
      const { format } = pool.source;
      return {
        source: deviceOf(pool),
        type: format === "auto" ? undefined : format?.replace("+", "plus"),
        options: [],
      };
    },

    async owns(pool, mount) {
      const device = await realpath(deviceOf(pool)).catch(() => deviceOf(pool));
      if (mount.source === device || mount.source === deviceOf(pool)) return true;
      const stats = await stat(device, { bigint: true }).catch(ifMissing);
      if (stats?.isBlockDevice()) return deviceNumber(stats.rdev) === mount.device;
      // mount puts a loop device over a file.
      const file = await readFile(`/sys/dev/block/${mount.device}/loop/backing_file`, "utf8").catch(
        ifMissing,
      );
      return file === `${device}\n`;
    },
  });

  return {
    ...mounted,

    // Only a flag makes it format the device.
    async build(pool, overwrite) {
      await mounted.build(pool, overwrite);
      if (!overwrite) return;
      const [device, { format = "auto" }] = [deviceOf(pool), pool.source];
      if (overwrite === "never") await requireBlank(run, device);
      if (format === "auto")
        throw virtError(
          "OPERATION_INVALID",
          `No source format specified when formatting pool '${pool.name}'`,
        );
      // Nothing is erased for a format that cannot be made.
      const mkfs = requireProgram(`mkfs.${format.replace("+", "plus")}`);
      await eraseSignatures(run, device);
      await run(mkfs, [...(UNASKED[format] ?? []), device], SLOW);
    },
  };
}
