import type { DomainStats, HostStats } from "@virtbus/client";

/** What a host or guest used between two readings. Traffic is in bytes a second. */
export interface Sample {
  /** In seconds since 1970. */
  time: number;
  /** In percent of all its CPUs. */
  cpu: number;
  memory: number;
  read: number;
  written: number;
  received: number;
  sent: number;
}

type Traffic = Pick<Sample, "read" | "written" | "received" | "sent">;

const secondsAt = ({ time }: { time: string }): number => Date.parse(time) / 1000;

function sum<Item>(items: Item[], of: (item: Item) => number): number {
  return items.reduce((total, item) => total + of(item), 0);
}

/** Undefined if the two are not of one run, whose counters only grow. */
export function guestSample(before: DomainStats, now: DomainStats): Sample | undefined {
  const seconds = secondsAt(now) - secondsAt(before);
  if (seconds <= 0 || now.cpuSeconds < before.cpuSeconds) return undefined;
  // A device that is unplugged takes its counters with it.
  const rate = (counter: (stats: DomainStats) => number): number =>
    Math.max(0, counter(now) - counter(before)) / seconds;
  return {
    time: secondsAt(now),
    cpu: Math.min(100, (100 * rate(({ cpuSeconds }) => cpuSeconds)) / Math.max(now.vcpus, 1)),
    // What the guest itself says is as old as its boot, unless its balloon is polled.
    memory: now.memory.residentBytes ?? now.memory.currentBytes,
    read: rate(({ disks }) => sum(disks, (disk) => disk.readBytes)),
    written: rate(({ disks }) => sum(disks, (disk) => disk.writtenBytes)),
    received: rate(({ interfaces }) => sum(interfaces, (link) => link.receivedBytes)),
    sent: rate(({ interfaces }) => sum(interfaces, (link) => link.sentBytes)),
  };
}

/** A host's traffic is that of its guests. */
export function hostSample(before: HostStats, now: HostStats, guests: Traffic[]): Sample | undefined {
  const spent = (...modes: (keyof HostStats["cpuSeconds"])[]): number =>
    sum(modes, (mode) => now.cpuSeconds[mode] - before.cpuSeconds[mode]);
  const all = spent("user", "kernel", "idle", "iowait");
  if (all <= 0) return undefined;
  const { totalBytes, freeBytes, buffersBytes, cachedBytes } = now.memory;
  const total = (field: keyof Traffic): number => sum(guests, (guest) => guest[field]);
  return {
    time: secondsAt(now),
    cpu: (100 * spent("user", "kernel")) / all,
    memory: totalBytes - freeBytes - buffersBytes - cachedBytes,
    ...{ read: total("read"), written: total("written"), received: total("received"), sent: total("sent") },
  };
}
