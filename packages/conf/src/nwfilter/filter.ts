import { virtError } from "@virtbus/protocol";
import { checkName, identity } from "../identity.js";
import { linkName, matching } from "../network/names.js";
import { owner } from "../network/port.js";
import { DocumentFormat } from "../xml/document.js";
import { int, macAddress, oneOf, type Scalar, string, yesNo } from "../xml/scalars.js";
import {
  attribute,
  childField,
  type ElementField,
  element,
  type Field,
  fallback,
  type Kept,
  leaf,
  many,
  optional,
  refine,
  sequence,
  type Value,
} from "../xml/schema.js";
import { PROTOCOLS, type Protocol } from "./protocols.js";
import type { ValueType } from "./values.js";

/** `$NAME`, `$NAME[2]` for one item of a list, or `$NAME[@1]` to walk it in step with others of that number. */
export const VARIABLE = /^\$\s*(\w+)(?:\[\s*(@?)(\d+)\s*\])?\s*$/;

/** When a chain is entered, unless its filter says otherwise. A chain's name begins with one of these. */
export const CHAIN_PRIORITIES: Readonly<Record<string, number>> = {
  stp: -810,
  mac: -800,
  vlan: -750,
  ipv4: -700,
  ipv6: -600,
  arp: -500,
  rarp: -400,
};

export function protocolOfChain(chain: string): string | undefined {
  return Object.keys(CHAIN_PRIORITIES).find((protocol) => chain.startsWith(protocol));
}

const priority: Scalar<number> = {
  ...int,
  expected: "a number from -1000 to 1000",
  parse: (text) => (Math.abs(Number(text)) <= 1000 ? int.parse(text) : undefined),
};

/** One protocol element of a rule. Its values are still text, since they may be variables. */
export interface Match extends Kept {
  protocol: string;
  /** False turns each of its tests into the opposite. */
  match?: boolean;
  values: Record<string, string | undefined>;
}

function matchElement(name: string, { fields }: Protocol): ElementField<Match> {
  const value = ({ expected, parse, spelling }: ValueType): Field<string | undefined> =>
    optional(
      attribute({
        expected: `${expected}, or a variable`,
        format: String,
        parse: (text) =>
          VARIABLE.test(text) || parse(text) !== undefined ? (spelling?.(text) ?? text) : undefined,
      }),
    );
  const attributes = fields.flatMap(({ attribute: key, type, last, mask }): [string, ValueType][] => [
    [key, type],
    ...(last ? [[last, type] satisfies [string, ValueType]] : []),
    ...(mask ? [mask] : []),
  ]);
  const tests = element(name, {
    ...Object.fromEntries(attributes.map(([key, type]) => [key, value(type)])),
    comment: optional(attribute(string)),
  });
  const polarity = optional(attribute(yesNo));
  return childField<Match>(name, {
    readSelf(from) {
      const match = polarity.read(from, "match");
      const { unmodelled, ...values } = tests.readSelf(from);
      return { protocol: name, match, values, unmodelled };
    },
    writeSelf(to, { match, values, unmodelled }) {
      if (match !== undefined) polarity.write(to, match, "match");
      tests.writeSelf(to, values);
      if (unmodelled) to.restore(unmodelled);
    },
  });
}

const matchElements = new Map([...PROTOCOLS].map(([name, protocol]) => [name, matchElement(name, protocol)]));

const rule = refine(
  element("rule", {
    action: attribute(oneOf("drop", "accept", "reject", "return", "continue")),
    direction: attribute(oneOf("in", "out", "inout")),
    priority: fallback(attribute(priority), 500),
    statematch: optional(attribute(matching(/^(true|false|[01])$/i, "true or false"))),
    matches: sequence([...matchElements.values()], ({ protocol }) => protocol),
  }),
  (given, path) => {
    if (new Set(given.matches.map(({ protocol }) => protocol)).size > 1) {
      throw virtError("XML_ERROR", `a rule can be about one protocol only, at ${path}`);
    }
    return given;
  },
);

export const filterReference = element("filterref", {
  filter: attribute(string),
  /** A name that is repeated makes a list. */
  parameters: many(
    element("parameter", {
      name: attribute(matching(/^\w+$/, "a variable's name")),
      value: attribute(matching(/^[\w.:,/-]+$/, "a variable's value")),
    }),
  ),
});

export type FilterRule = Value<typeof rule>;
export type FilterReference = Value<typeof filterReference>;

const declared = element("filter", {
  name: attribute(string),
  chain: fallback(attribute(matching(/^[\w.:-]{1,32}$/, "a chain's name")), "root"),
  priority: optional(attribute(priority)),
  uuid: identity.uuid,
  entries: sequence<FilterRule | FilterReference>([rule, filterReference], (entry) =>
    "filter" in entry ? "filterref" : "rule",
  ),
});

export type FilterDefinition = Value<typeof declared>;

const filter = refine(declared, (given): FilterDefinition => {
  checkName(given.name);
  if (given.chain === "root") return given;
  const protocol = protocolOfChain(given.chain);
  if (!protocol) {
    const prefixes = Object.keys(CHAIN_PRIORITIES).join(", ");
    throw virtError(
      "INVALID_ARG",
      `Invalid chain name '${given.chain}'. Please use a chain name called 'root' or any of the following prefixes: ${prefixes}`,
    );
  }
  return { priority: CHAIN_PRIORITIES[protocol], ...given };
});

export const filterXml: DocumentFormat<FilterDefinition> = new DocumentFormat(filter, "nwfilter_definition");

const binding = element("filterbinding", {
  owner,
  device: leaf("portdev", linkName, "name"),
  mac: leaf("mac", macAddress, "address"),
  reference: filterReference,
});

export type FilterBinding = Value<typeof binding>;

export const filterBindingXml: DocumentFormat<FilterBinding> = new DocumentFormat(
  binding,
  "nwfilterbinding_definition",
);
