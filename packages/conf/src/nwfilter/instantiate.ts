import { virtError } from "@virtbus/protocol";
import {
  type FilterDefinition,
  type FilterReference,
  type FilterRule,
  filterXml,
  VARIABLE,
} from "./filter.js";
import { type PacketField, PROTOCOLS, type Protocol } from "./protocols.js";
import type { ValueType } from "./values.js";

/** The most rules that one port's filter may come to, once its references and lists are spelled out. */
const MAX_RULES = 20_000;

export type Variables = ReadonlyMap<string, readonly string[]>;
export type FindFilter = (name: string) => FilterDefinition | undefined;

/** A rule in the place where it is used. */
export interface PlacedRule {
  rule: FilterRule;
  filter: FilterDefinition;
  variables: Variables;
}

export interface Test extends Pick<PacketField, "field" | "opposite"> {
  value: bigint;
  last?: bigint;
  mask?: bigint;
  negated: boolean;
}

/** A rule with numbers in the place of all its text. */
export interface ConcreteRule extends Pick<FilterRule, "action" | "direction" | "priority"> {
  chain: string;
  chainPriority: number;
  /** The element's name, if it has one. */
  protocolName: string | undefined;
  protocol: Omit<Protocol, "fields">;
  /** Whether an accepted connection's replies are accepted with it. */
  stateful: boolean;
  tests: Test[];
}

export function variablesOf({ parameters }: FilterReference): Map<string, string[]> {
  const variables = new Map<string, string[]>();
  for (const { name, value } of parameters) variables.set(name, [...(variables.get(name) ?? []), value]);
  return variables;
}

export const referencesOf = ({ entries }: FilterDefinition): FilterReference[] =>
  entries.filter((entry) => "filter" in entry);

/** The names of a filter and of all that it leads to. A missing one ends its branch. */
export function reachableFilters(name: string, find: FindFilter, seen: Set<string> = new Set()): Set<string> {
  if (seen.has(name)) return seen;
  seen.add(name);
  const filter = find(name);
  for (const reference of filter ? referencesOf(filter) : []) reachableFilters(reference.filter, find, seen);
  return seen;
}

export function requireNoLoop(filter: FilterDefinition, find: FindFilter): void {
  const back = referencesOf(filter).find((reference) =>
    reachableFilters(reference.filter, find).has(filter.name),
  );
  if (back)
    throw virtError(
      "OPERATION_FAILED",
      `filter would introduce a loop: '${back.filter}' leads back to '${filter.name}'`,
    );
}

function tooMany(): never {
  throw virtError("CONFIG_UNSUPPORTED", `the filter comes to more than ${MAX_RULES} rules`);
}

/** Every rule that a filter leads to, in order. A variable that is set further out wins. */
export function placeRules(name: string, variables: Variables, find: FindFilter): PlacedRule[] {
  const placed: PlacedRule[] = [];
  let steps = 0;
  const visit = (filterName: string, outer: Variables): void => {
    const filter = find(filterName);
    if (!filter) throw virtError("NO_NWFILTER", `referenced filter '${filterName}' is missing`);
    filterXml.requireModelled(filter);
    for (const entry of filter.entries) {
      if (++steps > MAX_RULES) tooMany();
      if ("filter" in entry) visit(entry.filter, new Map([...variablesOf(entry), ...outer]));
      else placed.push({ rule: entry, filter, variables: outer });
    }
  };
  visit(name, variables);
  return placed;
}

interface Use {
  text: string;
  name: string;
  /** Uses with the same walk go through their lists in step. One that picks a single item has none. */
  walk: string | undefined;
  index: number;
}

function usesOf({ matches }: FilterRule): Use[] {
  return matches
    .flatMap(({ values: { comment, ...tested } }) => Object.values(tested))
    .flatMap((text = "") => {
      const [, name, at, number] = text.match(VARIABLE) ?? [];
      return name
        ? {
            text,
            name,
            walk: at || number === undefined ? (number ?? "0") : undefined,
            index: Number(number),
          }
        : [];
    });
}

/** The variables that these rules use and that have no value. */
export function unsetVariables(placed: PlacedRule[]): string[] {
  const unset = placed.flatMap(({ rule, variables }) =>
    usesOf(rule).filter(
      ({ name, walk, index }) => variables.get(name)?.[walk === undefined ? index : 0] === undefined,
    ),
  );
  return [...new Set(unset.map(({ name }) => name))];
}

/** For each combination of a rule's lists, the value of each use. */
function combinations({ rule, variables }: PlacedRule): Map<string, string | undefined>[] {
  const uses = usesOf(rule);
  const valuesOf = ({ name }: Use): readonly string[] => variables.get(name) ?? [];
  let all = [new Map(uses.map((use) => [use.text, valuesOf(use)[use.index]]))];
  for (const walk of new Set(uses.flatMap((use) => use.walk ?? []))) {
    const inStep = uses.filter((use) => use.walk === walk);
    const [length = 0, other] = new Set(inStep.map((use) => valuesOf(use).length));
    if (other !== undefined) {
      throw virtError(
        "INTERNAL_ERROR",
        `Cardinality of list items must be the same for processing them in parallel: ${inStep.map(({ name }) => name).join(", ")}`,
      );
    }
    if (all.length * length > MAX_RULES) tooMany();
    all = all.flatMap((before) =>
      Array.from(
        { length },
        (_, index) => new Map([...before, ...inStep.map((use) => [use.text, valuesOf(use)[index]] as const)]),
      ),
    );
  }
  return all;
}

function testsOf(
  { matches }: FilterRule,
  { fields }: Protocol,
  chosen: Map<string, string | undefined>,
): Test[] {
  return matches.flatMap(({ match, values }) => {
    const read = (attribute: string | undefined, type: ValueType): bigint | undefined => {
      const given = values[attribute ?? ""];
      if (given === undefined) return undefined;
      const text = chosen.get(given) ?? given;
      const value = type.parse(text);
      if (value === undefined)
        throw virtError("INVALID_ARG", `${given} is '${text}', but ${attribute} must be ${type.expected}`);
      return value;
    };
    return fields.flatMap(({ field, opposite, type, attribute, last, mask }) => {
      const [first, final] = [read(attribute, type), read(last, type)];
      const value = first ?? (final === undefined ? undefined : 0n);
      if (value === undefined) return [];
      if (final !== undefined && final < value)
        throw virtError("INVALID_ARG", `the range from ${attribute} to ${last} is reversed`);
      return { field, opposite, value, last: final, mask: mask && read(...mask), negated: match === false };
    });
  });
}

/** Spells out the rules' variables, which must all be set. */
export function concreteRules(placed: PlacedRule[]): ConcreteRule[] {
  const rules: ConcreteRule[] = [];
  for (const one of placed) {
    const { rule, filter } = one;
    const protocolName = rule.matches[0]?.protocol;
    const protocol = PROTOCOLS.get(protocolName ?? "") ?? { layer: "frame", fields: [] };
    const { action, direction, priority, statematch = "true" } = rule;
    const stateful = !/^(false|0)$/i.test(statematch);
    for (const chosen of combinations(one)) {
      const place = { chain: filter.chain, chainPriority: filter.priority ?? 0 };
      const count = rules.push({
        action,
        direction,
        priority,
        ...place,
        protocolName,
        protocol,
        stateful,
        tests: testsOf(rule, protocol, chosen),
      });
      if (count > MAX_RULES) tooMany();
    }
  }
  return rules;
}
