import { int, oneOf, string, uint, yesNo } from "../xml/scalars.js";
import { attribute, element, fallback, many, optional, refine, type Value } from "../xml/schema.js";

const timer = element("timer", {
  name: attribute(oneOf("rtc", "pit", "hpet", "kvmclock", "hypervclock", "tsc", "platform", "armvtimer")),
  tickpolicy: optional(attribute(oneOf("delay", "catchup", "merge", "discard"))),
  present: optional(attribute(yesNo)),
  track: optional(attribute(oneOf("boot", "guest", "wall", "realtime"))),
  frequency: optional(attribute(uint)),
  mode: optional(attribute(oneOf("auto", "native", "emulate", "paravirt", "smpsafe"))),
});

const declared = element("clock", {
  offset: fallback(attribute(oneOf("utc", "localtime", "timezone", "variable", "absolute")), "utc"),
  timezone: optional(attribute(string)),
  /** Seconds ahead of the basis. */
  adjustment: optional(attribute({ ...int, parse: (text) => (text === "reset" ? 0 : int.parse(text)) })),
  basis: optional(attribute(oneOf("utc", "localtime"))),
  timers: many(timer),
});

export type Clock = Value<typeof declared>;

export const clock = refine(declared, (given): Clock => {
  const { offset, adjustment } = given;
  if (offset === "variable") return { adjustment: 0, basis: "utc", ...given };
  if (adjustment && (offset === "utc" || offset === "localtime"))
    return { ...given, offset: "variable", basis: offset };
  return { ...given, adjustment: undefined };
});
