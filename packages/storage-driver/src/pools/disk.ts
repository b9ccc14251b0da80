import { basename } from "node:path";
import type { PoolDefinition } from "@virtbus/conf";
import { failedTo, Turns, userFiles } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import {
  deviceOf,
  type PoolBackend,
  type Run,
  type Span,
  targetOf,
  type Volume,
  type VolumeStore,
  volumeExists,
} from "./backend.js";
import {
  freeSpans,
  isLogical,
  PARTITION_FORMATS,
  type Partition,
  type PartitionTable,
  parsePartitionTable,
  partitionType,
  placePartition,
} from "./partition-table.js";
import { eraseSignatures, requireBlank, signaturesOn } from "./signatures.js";

interface Disk extends PartitionTable {
  /** Its own node, not a link to it. */
  device: string;
}

/** The kernel is told of each partition by itself, which also works while others are in use. */
const TABLE_ONLY = ["--quiet", "--no-reread", "--no-tell-kernel", "--wipe-partitions", "never"];
const KERNEL_SECTOR = 512;

const labelOf = ({ source }: PoolDefinition): string => (source.format === "gpt" ? "gpt" : "dos");
const nodeOf = ({ device }: Disk, { number }: Partition): string =>
  `${device}${/\d$/.test(device) ? "p" : ""}${number}`;
const inBytes = ({ sectorBytes }: Disk, { start, end }: Span): Span => ({
  start: start * sectorBytes,
  end: end * sectorBytes,
});
const total = (spans: Span[]): number => spans.reduce((sum, { start, end }) => sum + end - start, 0);

async function readDisk(run: Run, pool: PoolDefinition): Promise<Disk> {
  const device = await userFiles
    .realpath(deviceOf(pool))
    .catch(failedTo(`device path '${deviceOf(pool)}' doesn't exist`));
  const bytes = Number(await run("blockdev", ["--getsize64", device]));
  return { ...parsePartitionTable(await run("sfdisk", ["--json", device]), bytes), device };
}

async function requireLabel(run: Run, pool: PoolDefinition): Promise<void> {
  if ((await signaturesOn(run, deviceOf(pool))).includes(labelOf(pool))) return;
  throw virtError(
    "OPERATION_INVALID",
    `Format of device '${deviceOf(pool)}' does not match the expected format '${labelOf(pool)}'`,
  );
}

/** The numbers of the partitions that the kernel has nodes for. */
async function knownToKernel(run: Run, device: string): Promise<string[]> {
  const lines = await run("lsblk", ["--noheadings", "--raw", "--output", "KNAME,TYPE", device]);
  return [...lines.matchAll(/(\d+) part$/gm)].map(([, number = ""]) => number);
}

async function tellKernel(run: Run, disk: Disk, partition: Partition): Promise<void> {
  const { start, end } = inBytes(disk, partition);
  // The node of an extended partition covers only its first record.
  const bytes = partition.format === "extended" ? Math.max(1024, disk.sectorBytes) : end - start;
  await run("addpart", [
    disk.device,
    ...[partition.number, start / KERNEL_SECTOR, bytes / KERNEL_SECTOR].map(String),
  ]);
}

/** The kernel may have a draft that a crash left, or may not have read the table. */
async function alignKernel(run: Run, disk: Disk): Promise<void> {
  const known = await knownToKernel(run, disk.device);
  for (const number of known)
    if (!disk.partitions.some((one) => String(one.number) === number))
      await run("delpart", [disk.device, number]);
  for (const partition of disk.partitions)
    if (!known.includes(String(partition.number))) await tellKernel(run, disk, partition);
}

function partitions(run: Run): VolumeStore {
  const turns = new Turns();

  /** A draft is not in the table yet, so nothing else may change that until it is. */
  function reserve(pool: PoolDefinition): Promise<() => void> {
    return new Promise(
      (granted) => void turns.run(pool.uuid, () => new Promise<void>((release) => granted(release))),
    );
  }

  async function list(pool: PoolDefinition): Promise<Volume[]> {
    const disk = await readDisk(run, pool);
    return disk.partitions.map((partition) => {
      const [path, extent] = [nodeOf(disk, partition), inBytes(disk, partition)];
      const source = { devices: [{ path: deviceOf(pool), extents: [extent] }] };
      const block = { bytes: total([extent]), source, format: partition.format };
      return { pool, name: basename(path), key: path, path, type: "block", block };
    });
  }

  return {
    type: "block",
    pathFor: (_, name) => `/dev/${name}`,
    formats: PARTITION_FORMATS,
    list,
    find: async (pool, name) => (await list(pool)).find((volume) => volume.name === name),

    // Only the kernel knows of the partition while it is filled. The table gets it last.
    async draft(pool, { volume: { name, target, backingStore }, bytes, undo }) {
      if (backingStore) throw virtError("CONFIG_UNSUPPORTED", "backing storage not supported for partitions");
      const release = await reserve(pool);
      undo.add(release);
      const disk = await readDisk(run, pool);
      if (disk.partitions.some((one) => basename(nodeOf(disk, one)) === name)) throw volumeExists(name);
      const { format = "none" } = target;
      const partition = placePartition(disk, bytes, format === "raw" ? "none" : format);
      const [path, number, type] = [
        nodeOf(disk, partition),
        String(partition.number),
        partitionType(disk, partition.format),
      ];
      if (name !== basename(path))
        throw virtError("INVALID_ARG", `invalid partition name '${name}', expected '${basename(path)}'`);
      await alignKernel(run, disk);
      await tellKernel(run, disk, partition);
      undo.add(() => run("delpart", [disk.device, number]));
      async function publish(): Promise<void> {
        const input = `${path} : start=${partition.start}, size=${partition.end - partition.start}, type=${type}\n`;
        await run("sfdisk", [...TABLE_ONLY, "--append", disk.device], { input });
        release();
      }
      return { path: format === "extended" ? undefined : path, publish };
    },

    async remove({ pool, path }, wipe) {
      const removable = async (): Promise<{ disk: Disk; partition: Partition }> => {
        const disk = await readDisk(run, pool);
        const partition = disk.partitions.find((one) => nodeOf(disk, one) === path);
        if (!partition) throw virtError("NO_STORAGE_VOL", `no storage vol with matching path '${path}'`);
        // Those would go with it, or get other numbers, so that a guest's disk would become another's.
        const later = disk.partitions.findLast(
          (one) => isLogical(disk, one) && one.number > partition.number,
        );
        if (later && (partition.format === "extended" || isLogical(disk, partition)))
          throw virtError(
            "OPERATION_INVALID",
            `'${nodeOf(disk, later)}' depends on '${path}'. Delete that first`,
          );
        return { disk, partition };
      };
      await turns.run(pool.uuid, removable);
      await wipe();
      await turns.run(pool.uuid, async () => {
        const { disk, partition } = await removable();
        const number = String(partition.number);
        // The kernel refuses if it is mounted or open.
        if ((await knownToKernel(run, disk.device)).includes(number))
          await run("delpart", [disk.device, number]);
        await run("sfdisk", [...TABLE_ONLY, "--delete", disk.device, number]);
      });
    },
  };
}

/** Pools that are a disk, and whose volumes are its partitions. */
export function diskPools(run: Run): PoolBackend {
  async function erase(device: string): Promise<void> {
    await eraseSignatures(run, device);
    for (const number of await knownToKernel(run, device)) await run("delpart", [device, number]);
  }

  return {
    check: (pool) => void [deviceOf(pool), targetOf(pool)],
    claims: (pool) => [deviceOf(pool)],

    async build(pool, overwrite) {
      const device = deviceOf(pool);
      if (overwrite !== "always") await requireBlank(run, device);
      await erase(device);
      await run("sfdisk", [...TABLE_ONLY, device], { input: `label: ${labelOf(pool)}\n` });
    },

    async start(pool) {
      await requireLabel(run, pool);
      await alignKernel(run, await readDisk(run, pool));
    },

    // The partitions stay as they are.
    async stop() {},

    // As with a folder, only an empty one is removed.
    async delete(pool) {
      await requireLabel(run, pool);
      const disk = await readDisk(run, pool);
      const nodes = disk.partitions.map((one) => nodeOf(disk, one));
      if (nodes.length > 0)
        throw virtError("OPERATION_INVALID", `'${disk.device}' still has partitions: ${nodes.join(", ")}`);
      await erase(disk.device);
    },

    async survey(pool) {
      const disk = await readDisk(run, pool);
      const freeExtents = Object.values(freeSpans(disk))
        .flat()
        .map((span) => inBytes(disk, span));
      const used = disk.partitions
        .filter(({ format }) => format !== "extended")
        .map((one) => inBytes(disk, one));
      return {
        capacity: inBytes(disk, disk.usable).end,
        allocation: total(used),
        available: total(freeExtents),
        freeExtents,
      };
    },

    volumes: partitions(run),
  };
}
