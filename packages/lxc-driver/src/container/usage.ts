// biome-ignore lint/style/noRestrictedImports: only /proc and /sys
import { readlinkSync } from "node:fs";
import { basename } from "node:path";
import { type DomainDefinition, sourcePath } from "@virtbus/conf";
import { type Cgroup, cgroupIo, cgroupMemory, NO_IO } from "@virtbus/host";
import { type MemoryStat, MemoryStatTag, param, type TypedParam } from "@virtbus/protocol";
import type { DeviceRule } from "../run-folder.js";

export function memoryStats(cgroup: Cgroup, { currentMemory }: DomainDefinition): MemoryStat[] {
  const { limit, used, cached, shared, swapUsed } = cgroupMemory(cgroup);
  const figures = [
    [MemoryStatTag.ACTUAL_BALLOON, currentMemory.kib * 1024],
    [MemoryStatTag.SWAP_IN, swapUsed],
    [MemoryStatTag.UNUSED, limit - used],
    [MemoryStatTag.AVAILABLE, limit],
    [MemoryStatTag.USABLE, limit - used + cached - shared],
    [MemoryStatTag.DISK_CACHES, cached - shared],
    [MemoryStatTag.RSS, used],
  ] as const;
  return figures
    .filter(([, bytes]) => Number.isFinite(bytes))
    .map(([tag, bytes]) => ({ tag, value: BigInt(Math.max(Math.floor(bytes / 1024), 0)) }));
}

function kernelName(device: string): string {
  try {
    return basename(readlinkSync(`/sys/dev/block/${device}`));
  } catch {
    return device;
  }
}

/** Its disks by their targets, then every other device of the host that it has used, by the kernel's name. */
export function blockStats(cgroup: Cgroup, { devices }: DomainDefinition, rules: DeviceRule[]): TypedParam[] {
  const counters = cgroupIo(cgroup);
  // The disks' rules come last. They have the numbers from the start, so no path is touched that could hang.
  const disks = devices.disks.map((disk, index) => {
    const rule = rules.at(index - devices.disks.length);
    return { name: disk.target.dev, path: sourcePath(disk) ?? "", device: `${rule?.major}:${rule?.minor}` };
  });
  const others = [...counters.keys()]
    .filter((device) => !disks.some((disk) => disk.device === device))
    .map((device) => ({ name: kernelName(device), path: `/dev/${kernelName(device)}`, device }));
  const rows = [...disks, ...others];
  return [
    param.uint("block.count", rows.length),
    ...rows.flatMap(({ name, path, device }, index) => {
      const { readRequests, readBytes, writeRequests, writeBytes } = counters.get(device) ?? NO_IO;
      const figures = {
        "rd.reqs": readRequests,
        "rd.bytes": readBytes,
        "wr.reqs": writeRequests,
        "wr.bytes": writeBytes,
      };
      return [
        param.text(`block.${index}.name`, name),
        param.text(`block.${index}.path`, path),
        ...Object.entries(figures).map(([field, value]) => param.ullong(`block.${index}.${field}`, value)),
      ];
    }),
  ];
}
