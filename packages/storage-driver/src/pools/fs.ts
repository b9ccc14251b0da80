import { deviceNumber, ifMissing, requireProgram, unlessUnresponsive, userFiles } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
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
export function fileSystemPools(run: Run): PoolBackend {
  const mounted = mountedPools(run, {
    request(pool) {
      const { format } = pool.source;
      return {
        source: deviceOf(pool),
        type: format === "auto" ? undefined : format?.replace("+", "plus"),
        options: [],
      };
    },

    async owns(pool, mount) {
      // mount puts a loop device over a file.
      const file = await userFiles
        .readFile(`/sys/dev/block/${mount.device}/loop/backing_file`, "utf8")
        .catch(ifMissing);
      const sources = [mount.source, file?.slice(0, -1)];
      // The names are compared first, since a file may be on a mount that hangs.
      if (sources.includes(deviceOf(pool))) return true;
      const device = await userFiles.realpath(deviceOf(pool)).catch(unlessUnresponsive);
      if (!device) return false;
      const stats = await userFiles.stat(device, { bigint: true });
      return sources.includes(device) || (stats.isBlockDevice() && deviceNumber(stats.rdev) === mount.device);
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
