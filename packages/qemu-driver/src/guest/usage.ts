import { chainOf, type DomainDefinition, type Image, isBlockDevice, sourcePath } from "@virtbus/conf";
import { residentKib } from "@virtbus/host";
import { type MemoryStat, MemoryStatTag, param, type TypedParam } from "@virtbus/protocol";
import * as v from "valibot";
import { formatNode } from "../images/nodes.js";
import type { BlockCounters, BlockImage } from "../qmp/commands.js";
import type { Monitor } from "../qmp/monitor.js";

const GuestStats = v.object({ stats: v.record(v.string(), v.number()), "last-update": v.number() });

/** By QEMU's name: libvirt's tag, and what to divide by. */
const BALLOON_STATS: Record<string, [tag: number, unit: number]> = {
  "stat-swap-in": [MemoryStatTag.SWAP_IN, 1024],
  "stat-swap-out": [MemoryStatTag.SWAP_OUT, 1024],
  "stat-major-faults": [MemoryStatTag.MAJOR_FAULT, 1],
  "stat-minor-faults": [MemoryStatTag.MINOR_FAULT, 1],
  "stat-free-memory": [MemoryStatTag.UNUSED, 1024],
  "stat-total-memory": [MemoryStatTag.AVAILABLE, 1024],
  "stat-available-memory": [MemoryStatTag.USABLE, 1024],
  "stat-disk-caches": [MemoryStatTag.DISK_CACHES, 1024],
  "stat-htlb-pgalloc": [MemoryStatTag.HUGETLB_PGALLOC, 1],
  "stat-htlb-pgfail": [MemoryStatTag.HUGETLB_PGFAIL, 1],
};

/** By libvirt's name, QEMU's. */
const BLOCK_COUNTERS: Record<string, string> = {
  "rd.reqs": "rd_operations",
  "rd.bytes": "rd_bytes",
  "rd.times": "rd_total_time_ns",
  "wr.reqs": "wr_operations",
  "wr.bytes": "wr_bytes",
  "wr.times": "wr_total_time_ns",
  "fl.reqs": "flush_operations",
  "fl.times": "flush_total_time_ns",
};

export async function memoryStats(
  monitor: Monitor,
  { devices, currentMemory }: DomainDefinition,
  pid: number,
): Promise<MemoryStat[]> {
  const alias = devices.balloon?.alias;
  const answer =
    alias &&
    (await monitor.glance("qom-get", { path: `/machine/peripheral/${alias}`, property: "guest-stats" }));
  const report = v.is(GuestStats, answer) ? answer : undefined;
  const figures: [tag: number, value: number | undefined][] = [
    [MemoryStatTag.ACTUAL_BALLOON, currentMemory.kib],
    ...Object.entries(BALLOON_STATS).map(([name, [tag, unit]]): [number, number | undefined] => {
      const value = report?.stats[name] ?? -1;
      // What the guest has not reported is -1, signed or not.
      return [tag, value >= 0 && Number.isSafeInteger(value) ? Math.floor(value / unit) : undefined];
    }),
    [MemoryStatTag.LAST_UPDATE, report?.["last-update"]],
    [MemoryStatTag.RSS, residentKib(pid)],
  ];
  return figures.flatMap(([tag, value]) => (value === undefined ? [] : { tag, value: BigInt(value) }));
}

function layerParams(
  prefix: string,
  layer: Image,
  counters: BlockCounters | undefined,
  image: BlockImage | undefined,
): TypedParam[] {
  const figures: [string, number | undefined][] = [
    ...Object.entries(BLOCK_COUNTERS).map(([name, theirs]): [string, number | undefined] => [
      name,
      counters?.stats[theirs],
    ]),
    ["allocation", counters?.parent?.stats.wr_highest_offset],
    ["capacity", image?.["virtual-size"]],
    ["physical", isBlockDevice(layer) ? image?.["virtual-size"] : image?.["actual-size"]],
  ];
  const path = sourcePath(layer);
  return [
    ...(path ? [param.text(`${prefix}.path`, path)] : []),
    param.uint(`${prefix}.backingIndex`, layer.index ?? 0),
    ...figures.flatMap(([name, value]) =>
      value === undefined ? [] : param.ullong(`${prefix}.${name}`, value),
    ),
  ];
}

export async function blockStats(
  monitor: Monitor,
  { devices }: DomainDefinition,
  withBacking: boolean,
): Promise<TypedParam[]> {
  const [drives = [], nodes = []] =
    devices.disks.length === 0
      ? []
      : await Promise.all([
          monitor.glance("query-blockstats"),
          monitor.glance("query-named-block-nodes", { flat: true }),
        ]);
  const counters = new Map<string | undefined, BlockCounters>();
  for (const drive of drives) {
    for (let node: BlockCounters | undefined = drive; node; node = node.backing)
      counters.set(node["node-name"], node);
  }
  const rows = devices.disks.flatMap((disk) => {
    const [top, ...below] = chainOf(disk);
    return [top, ...(withBacking ? below : [])].map((layer) => ({ name: disk.target.dev, layer }));
  });
  return [
    param.uint("block.count", rows.length),
    ...rows.flatMap(({ name, layer }, index) => {
      const node = layer && formatNode(layer);
      const image = nodes.find((candidate) => candidate["node-name"] === node)?.image;
      return [
        param.text(`block.${index}.name`, name),
        ...(layer ? layerParams(`block.${index}`, layer, counters.get(node), image) : []),
      ];
    }),
  ];
}

/** How often the guest reports on its memory. 0 for never. */
export async function setStatsPeriod(
  monitor: Monitor,
  { alias }: { alias?: string },
  seconds: number,
): Promise<void> {
  const path = `/machine/peripheral/${alias}`;
  await monitor.execute("qom-set", { path, property: "guest-stats-polling-interval", value: seconds });
}
