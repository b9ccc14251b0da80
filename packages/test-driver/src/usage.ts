/** What a simulated guest uses: a steady amount for each millisecond that it runs. */
import { type DomainDefinition, sourcePath } from "@virtbus/conf";
import type { CpuTime, Traffic } from "@virtbus/host";
import { type MemoryStat, MemoryStatTag, param, type TypedParam } from "@virtbus/protocol";

export const NS_PER_MS = 1_000_000n;
const BLOCK_BYTES = 4096n;
const PACKET_BYTES = 1000n;

/** A tenth of each CPU. */
export function cpuTimeAfter(ms: bigint, cpus: number): CpuTime {
  const total = (ms * NS_PER_MS * BigInt(cpus)) / 10n;
  const system = total / 5n;
  return { total, user: total - system, system };
}

export function trafficAfter(ms: bigint): { rx: Traffic; tx: Traffic } {
  const flow = (packets: bigint): Traffic => ({
    packets,
    bytes: packets * PACKET_BYTES,
    errors: 0n,
    drops: 0n,
  });
  return { rx: flow(ms / 50n), tx: flow(ms / 100n) };
}

export function blockStatsAfter(ms: bigint, { devices: { disks } }: DomainDefinition): TypedParam[] {
  const rows = disks.flatMap((disk, index) => {
    const path = sourcePath(disk);
    return [
      param.text(`block.${index}.name`, disk.target.dev),
      ...(path ? [param.text(`block.${index}.path`, path)] : []),
      ...Object.entries({ rd: ms / 50n, wr: ms / 100n }).flatMap(([way, requests]) => [
        param.ullong(`block.${index}.${way}.reqs`, requests),
        param.ullong(`block.${index}.${way}.bytes`, requests * BLOCK_BYTES),
      ]),
    ];
  });
  return [param.uint("block.count", disks.length), ...rows];
}

/** Half of its memory is in use. */
export function memoryStatsOf({ currentMemory }: DomainDefinition): MemoryStat[] {
  const { ACTUAL_BALLOON, AVAILABLE, UNUSED, USABLE, RSS } = MemoryStatTag;
  const kib = BigInt(currentMemory.kib);
  return [
    ...[ACTUAL_BALLOON, AVAILABLE].map((tag) => ({ tag, value: kib })),
    ...[UNUSED, USABLE, RSS].map((tag) => ({ tag, value: kib / 2n })),
  ];
}
