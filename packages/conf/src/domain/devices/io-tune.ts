import { param, type TypedParam, virtError } from "@virtbus/protocol";
import { string, uint } from "../../xml/scalars.js";
import {
  type ElementField,
  element,
  type Field,
  type Kept,
  leaf,
  optional,
  refine,
} from "../../xml/schema.js";

const DIRECTIONS = ["total", "read", "write"] as const;
const RATES = ["bytes_sec", "iops_sec"] as const;
const ENDINGS = ["", "_max", "_max_length"] as const;

export type IoLimit = `${(typeof DIRECTIONS)[number]}_${(typeof RATES)[number]}${(typeof ENDINGS)[number]}`;

/** Keyed by libvirt's names, which are the same for elements and parameters. */
export type IoTune = { [Name in IoLimit | "size_iops_sec"]?: number } & { group_name?: string } & Kept;

const limits = (ending: (typeof ENDINGS)[number]): IoLimit[] =>
  RATES.flatMap((rate) => DIRECTIONS.map((direction): IoLimit => `${direction}_${rate}${ending}`));

export const IO_LIMITS: readonly IoLimit[] = ENDINGS.flatMap(limits);

const NAMES = [
  ...limits(""),
  ...limits("_max"),
  "size_iops_sec",
  "group_name",
  ...limits("_max_length"),
] as const;
const MOST = 10 ** 15;

function checked(tune: IoTune): IoTune {
  const refuse = (why: string): never => {
    throw virtError("CONFIG_UNSUPPORTED", why);
  };
  for (const rate of RATES) {
    for (const ending of ["", "_max"] as const) {
      if (tune[`total_${rate}${ending}`] && (tune[`read_${rate}${ending}`] || tune[`write_${rate}${ending}`]))
        refuse(`total and read/write ${rate}${ending} cannot be set at the same time`);
    }
    for (const name of DIRECTIONS.map((direction) => `${direction}_${rate}` as const)) {
      const [usual = 0, burst = 0] = [tune[name], tune[`${name}_max`]];
      if (Math.max(usual, burst) > MOST) refuse(`block I/O throttle limit must be no more than ${MOST}`);
      if (burst && !usual) refuse(`value '${name}_max' cannot be set if '${name}' is not set`);
      if (burst && burst < usual) refuse(`value '${name}_max' cannot be smaller than '${name}'`);
      if (!burst && (tune[`${name}_max_length`] ?? 0) > 1)
        refuse(`value '${name}_max_length' cannot be set if '${name}_max' is not set`);
    }
  }
  return tune;
}

const fields: Record<string, Field<unknown>> = Object.fromEntries(
  NAMES.map((name) => [
    name,
    optional<unknown>(name === "group_name" ? leaf(name, string) : leaf(name, uint)),
  ]),
);

// The fields were made from the names that IoTune has, each with its type.
export const ioTune: ElementField<IoTune> = refine(
  element("iotune", fields) as ElementField<IoTune>,
  checked,
);

export function ioTuneParams(tune: IoTune = {}): TypedParam[] {
  return NAMES.map((name) =>
    name === "group_name" ? param.text(name, tune[name] ?? "") : param.ullong(name, tune[name] ?? 0),
  );
}

/** Naming one of total, read and write replaces all three, and a limit that goes takes its burst along. */
export function changedIoTune(before: IoTune | undefined, params: TypedParam[]): IoTune | undefined {
  const given: IoTune = {};
  for (const { field, value } of params) {
    const name = NAMES.find((known) => known === field);
    if (!name) throw virtError("ARGUMENT_UNSUPPORTED", `parameter '${field}' not supported`);
    if (name === "group_name" && value.text !== undefined) given[name] = value.text;
    else if (name !== "group_name" && value.ullong !== undefined) given[name] = Number(value.ullong);
    else throw virtError("INVALID_ARG", `invalid type for parameter '${field}'`);
  }
  const kept = { ...before };
  for (const rate of RATES) {
    for (const ending of ["", "_max"] as const) {
      const trio = DIRECTIONS.map((direction): IoLimit => `${direction}_${rate}${ending}`);
      if (trio.some((name) => name in given)) for (const name of trio) delete kept[name];
    }
    for (const name of DIRECTIONS.map((direction) => `${direction}_${rate}` as const)) {
      if (!(given[name] ?? kept[name])) delete kept[`${name}_max`];
      if (!(given[`${name}_max`] ?? kept[`${name}_max`])) delete kept[`${name}_max_length`];
    }
  }
  const entries = Object.entries({ ...kept, ...given }).filter(([, value]) => value);
  return entries.length > 0 ? checked(Object.fromEntries(entries)) : undefined;
}
