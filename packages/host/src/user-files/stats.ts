import { type BigIntStats, type Stats, statSync } from "node:fs";

/** Node has no public constructor for either kind. */
const PROTOTYPES = {
  number: Object.getPrototypeOf(statSync("/proc")),
  bigint: Object.getPrototypeOf(statSync("/proc", { bigint: true })),
};

/** Gives the figures that came from a helper their methods back, such as `isFile`. */
export function withMethods(stats: Stats | BigIntStats): Stats | BigIntStats {
  const prototype = typeof stats.ino === "bigint" ? PROTOTYPES.bigint : PROTOTYPES.number;
  return "isFile" in stats ? stats : Object.setPrototypeOf(stats, prototype);
}
