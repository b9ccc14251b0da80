import { type TypedParam, virtError } from "@virtbus/protocol";
import type { Guest } from "./hypervisor.js";

/** The names of `domblkstat` for those of the bulk statistics. */
const COUNTERS = {
  "wr.bytes": "wr_bytes",
  "wr.reqs": "wr_operations",
  "rd.bytes": "rd_bytes",
  "rd.reqs": "rd_operations",
  "fl.reqs": "flush_operations",
  "wr.times": "wr_total_times",
  "rd.times": "rd_total_times",
  "fl.times": "flush_total_times",
} as const;

export type BlockCounter = (typeof COUNTERS)[keyof typeof COUNTERS];

/** Of the disk with this name or path, or with an empty name the sum over all. */
export async function diskCounters(guest: Guest, disk: string): Promise<Map<BlockCounter, bigint>> {
  const all = new Map<string, TypedParam["value"]>(
    (await guest.blockStats(false)).map(({ field, value }) => [field, value]),
  );
  const rows = Array.from(
    { length: all.get("block.count")?.uint ?? 0 },
    (_, index) => `block.${index}`,
  ).filter((row) => disk === "" || ["name", "path"].some((key) => all.get(`${row}.${key}`)?.text === disk));
  if (disk !== "" && rows.length === 0) throw virtError("INVALID_ARG", `invalid path: ${disk}`);
  const counters = new Map<BlockCounter, bigint>();
  for (const [theirs, name] of Object.entries(COUNTERS)) {
    const values = rows.flatMap((row) => all.get(`${row}.${theirs}`)?.ullong ?? []);
    const isBasic = /^(rd|wr)\.(bytes|reqs)$/.test(theirs);
    if (values.length > 0 || (isBasic && rows.length === 0))
      counters.set(
        name,
        values.reduce((sum, value) => sum + value, 0n),
      );
  }
  return counters;
}
