import { param, type TypedParam, virtError } from "@virtbus/protocol";
import { uint } from "../xml/scalars.js";
import { attribute, type ElementField, element, type Kept, optional, refine } from "../xml/schema.js";

/** Rates are in kilobytes a second, and the burst in KiB. */
export interface Rate extends Kept {
  average?: number;
  peak?: number;
  floor?: number;
  burst?: number;
}

/** As the guest, or the network, sees the directions. */
export interface Bandwidth extends Kept {
  inbound?: Rate;
  outbound?: Rate;
}

const DIRECTIONS = ["inbound", "outbound"] as const;
const FIGURES = ["average", "peak", "burst", "floor"] as const;

const MAX_RATE = 2 ** 32 - 1;
/** tc holds a burst in 32 bits twice: as bytes, and as the 64 ns ticks that it takes at the average rate. */
const MAX_BURST_KIB = 2 ** 22 - 1;
const MAX_BURST_SECONDS = 274;

function checkRate(direction: string, { average, peak, burst, floor }: Rate, allowFloor: boolean): void {
  const refuse = (why: string): never => {
    throw virtError("CONFIG_UNSUPPORTED", why);
  };
  if (average === undefined && floor === undefined)
    throw virtError("XML_DETAIL", "Missing mandatory average or floor attributes");
  if ((peak || burst) && !average)
    throw virtError("XML_DETAIL", "'peak' and 'burst' require 'average' attribute");
  if (floor && direction === "outbound") refuse("'floor' attribute allowed only in <inbound> element");
  if (floor && !allowFloor) refuse("floor attribute is not supported for this config");
  if (Math.max(average ?? 0, peak ?? 0, floor ?? 0) > MAX_RATE) {
    throw virtError("OVERFLOW", `an ${direction} rate cannot be more than ${MAX_RATE} kB/s`);
  }
  const maxBurst = Math.min(MAX_BURST_KIB, Math.floor(((average ?? 0) * 1000 * MAX_BURST_SECONDS) / 1024));
  if ((burst ?? 0) > maxBurst)
    throw virtError(
      "OVERFLOW",
      `at this average, the ${direction} burst cannot be more than ${maxBurst} KiB`,
    );
}

function checked(bandwidth: Bandwidth, allowFloor: boolean): Bandwidth {
  for (const direction of DIRECTIONS) {
    const rate = bandwidth[direction];
    if (rate) checkRate(direction, rate, allowFloor);
  }
  return bandwidth;
}

/** Only a guest's own port can have a floor. */
export function bandwidthElement(allowFloor: boolean): ElementField<Bandwidth> {
  const figure = optional(attribute(uint));
  const rate = { average: figure, peak: figure, floor: figure, burst: figure };
  const declared = element("bandwidth", {
    inbound: optional(element("inbound", rate)),
    outbound: optional(element("outbound", rate)),
  });
  return refine(declared, (given) => checked(given, allowFloor));
}

const PARAMETERS = DIRECTIONS.flatMap((direction) =>
  FIGURES.map((figure) => ({ direction, figure, field: `${direction}.${figure}` })),
).filter(({ field }) => field !== "outbound.floor");

export function bandwidthParams(bandwidth: Bandwidth | undefined): TypedParam[] {
  return PARAMETERS.map(({ direction, figure, field }) =>
    param.uint(field, bandwidth?.[direction]?.[figure] ?? 0),
  );
}

/** As `domiftune` has it: a direction that is named is replaced, and an average of 0 lifts its limit. */
export function tunedBandwidth(before: Bandwidth | undefined, params: TypedParam[]): Bandwidth | undefined {
  const given: Bandwidth = {};
  for (const { field, value } of params) {
    const known = PARAMETERS.find((one) => one.field === field);
    if (!known) throw virtError("ARGUMENT_UNSUPPORTED", `parameter '${field}' not supported`);
    if (value.uint === undefined)
      throw virtError("INVALID_ARG", `invalid type for parameter '${field}', expected 'uint'`);
    given[known.direction] = { ...given[known.direction], [known.figure]: value.uint || undefined };
  }
  const after = { ...before, ...given };
  for (const direction of DIRECTIONS) {
    if (!FIGURES.some((figure) => after[direction]?.[figure])) after[direction] = undefined;
  }
  return after.inbound || after.outbound ? checked(after, true) : undefined;
}
