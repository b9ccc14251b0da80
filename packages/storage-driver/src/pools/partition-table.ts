/** A disk's partition table, and where a new partition fits. Positions are in sectors, and `end` is the first one after. */
import { virtError } from "@virtbus/protocol";
import * as v from "valibot";
import type { Span } from "./backend.js";

const Dump = v.object({
  partitiontable: v.object({
    label: v.string(),
    sectorsize: v.optional(v.number(), 512),
    firstlba: v.optional(v.number(), 1),
    lastlba: v.optional(v.number()),
    partitions: v.optional(
      v.array(v.object({ node: v.string(), start: v.number(), size: v.number(), type: v.string() })),
      [],
    ),
  }),
});

export interface Partition extends Span {
  number: number;
  /** One of PARTITION_FORMATS. */
  format: string;
}

export interface PartitionTable {
  label: string;
  sectorBytes: number;
  usable: Span;
  partitions: Partition[];
}

const LINUX_DATA = "0FC63DAF-8483-4772-8E79-3D69D8477DE4";
const BASIC_DATA = "EBD0A0A2-B9E5-4433-87C0-68B6B72699C7";

/** Each format's type in an MBR and in a GPT. */
const TYPES = new Map<string, [dos: string, gpt?: string]>([
  ["none", ["83", LINUX_DATA]],
  ["linux", ["83", LINUX_DATA]],
  ["fat16", ["e", BASIC_DATA]],
  ["fat32", ["c", BASIC_DATA]],
  ["linux-swap", ["82", "0657FD6D-A4AB-43C4-84E5-0933C84B4F4F"]],
  ["linux-lvm", ["8e", "E6D6D379-F507-44C2-A23C-238F2A3DF928"]],
  ["linux-raid", ["fd", "A19D880F-05FC-4D3B-A006-743F0F84911E"]],
  ["extended", ["5"]],
]);

export const PARTITION_FORMATS: string[] = [...TYPES.keys()];

const ALIGNMENT_BYTES = 1024 * 1024;
const MAX_PRIMARY = 4;
const MAX_GPT = 128;

export function partitionType({ label }: PartitionTable, format: string): string {
  const type = TYPES.get(format)?.[label === "gpt" ? 1 : 0];
  if (!type) throw virtError("CONFIG_UNSUPPORTED", `a ${label} partition cannot have format '${format}'`);
  return type;
}

/** From the output of `sfdisk --json`. */
export function parsePartitionTable(json: string, deviceBytes: number): PartitionTable {
  // For a table without partitions, some releases put a remark before the JSON.
  const dump = v.parse(Dump, JSON.parse(json.slice(json.indexOf("{")))).partitiontable;
  const sectors = Math.min(Math.floor(deviceBytes / dump.sectorsize), 2 ** 32);
  return {
    label: dump.label,
    sectorBytes: dump.sectorsize,
    usable: { start: dump.firstlba, end: dump.lastlba === undefined ? sectors : dump.lastlba + 1 },
    partitions: dump.partitions.map(({ node, start, size, type }) => ({
      number: Number(node.match(/\d+$/)?.[0]),
      start,
      end: start + size,
      format: ["f", "85"].includes(type)
        ? "extended"
        : ([...TYPES].find(([, types]) => types.includes(type))?.[0] ?? "none"),
    })),
  };
}

export const isLogical = ({ label }: PartitionTable, { number }: Partition): boolean =>
  label === "dos" && number > MAX_PRIMARY;

/** The aligned gaps that `taken` leaves. `lead` sectors before each partition are for its own record. */
function gaps(within: Span, taken: Span[], grain: number, lead: number): Span[] {
  const free: Span[] = [];
  let from = within.start;
  for (const next of [
    ...taken.toSorted((one, other) => one.start - other.start),
    { start: within.end + lead, end: within.end },
  ]) {
    const gap = { start: Math.ceil((from + lead) / grain) * grain, end: next.start - lead };
    if (gap.start < gap.end) free.push(gap);
    from = Math.max(from, next.end);
  }
  return free;
}

/** Where primary partitions can go, and where logical ones can. */
export function freeSpans(table: PartitionTable): { primary: Span[]; logical: Span[] } {
  const grain = ALIGNMENT_BYTES / table.sectorBytes;
  const extended = table.partitions.find(({ format }) => format === "extended");
  const those = (logical: boolean): Span[] =>
    table.partitions.filter((one) => isLogical(table, one) === logical);
  return {
    primary: gaps(table.usable, those(false), grain, 0),
    logical: extended ? gaps(extended, those(true), grain, grain) : [],
  };
}

/** A primary partition if one fits, and otherwise a logical one, in the smallest gap that holds it. */
export function placePartition(table: PartitionTable, bytes: number, format: string): Partition {
  const { partitions, label } = table;
  if (format === "extended" && partitions.some((one) => one.format === format))
    throw virtError("OPERATION_INVALID", "extended partition already exists");
  const sectors = Math.max(1, Math.ceil(bytes / table.sectorBytes));
  const fit = (spans: Span[]): Span | undefined =>
    spans
      .filter(({ start, end }) => end - start >= sectors)
      .sort((one, other) => one.end - one.start - (other.end - other.start))[0];
  const unused = (first: number): number =>
    partitions.some(({ number }) => number === first) ? unused(first + 1) : first;
  const free = freeSpans(table);
  const hasSlot = unused(1) <= (label === "dos" ? MAX_PRIMARY : MAX_GPT);
  const primary = hasSlot ? fit(free.primary) : undefined;
  const gap = primary ?? (format === "extended" ? undefined : fit(free.logical));
  if (gap)
    return {
      number: unused(primary ? 1 : MAX_PRIMARY + 1),
      start: gap.start,
      end: gap.start + sectors,
      format,
    };
  const why =
    hasSlot || free.logical.length > 0
      ? "no large enough free extent"
      : "no extended partition found and no primary partition available";
  throw virtError("OPERATION_FAILED", why);
}
