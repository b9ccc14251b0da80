import { type ConcreteRule, ConnectionState, ETHER_TYPES, protocolOfChain } from "@virtbus/conf";
import { identifier } from "../firewall/firewall.js";
import { ASK_FOR_MARKS, directionTest, stateTest } from "./connection-marks.js";
import { etherTypeTest, matchesOf, STP_FRAMES } from "./matches.js";

/** As the guest sees it. */
type Direction = "in" | "out";

/** The chains at which a port's packets enter. */
export const ENTRIES = ["out", "in", "connections-out", "connections-in"] as const;

/** A port's chains and their rules, by the end of their names. A chain's jumps name others in full. */
export type PortChains = Map<string, string[]>;

export interface CompiledFilter {
  chains: PortChains;
  /** Whether it needs to know each packet's connection. */
  tracks: boolean;
}

const CHAIN_TESTS: Record<string, string> = {
  mac: "",
  stp: STP_FRAMES,
  ...Object.fromEntries(Object.entries(ETHER_TYPES).map(([name, type]) => [name, etherTypeTest(type)])),
};

export const chainName = (link: string, ending: string): string => `port-${identifier(link)}.${ending}`;

const applies = (rule: ConcreteRule, direction: Direction): boolean =>
  rule.direction === direction || rule.direction === "inout";

/** A bridge cannot answer for the guest, so "reject" drops. */
const line = (matches: string[], { action }: ConcreteRule): string =>
  [...matches, action === "reject" ? "drop" : action].join(" ");

/** The root chain holds its own rules and the jumps to the others, by priority. From a chain's end a packet returns, and from the root's it is accepted. */
function frameChains(link: string, rules: ConcreteRule[], direction: Direction): PortChains {
  const chains: PortChains = new Map();
  const root: [priority: number, line: string][] = [];
  const own: typeof root = [];
  for (const rule of rules.filter((one) => applies(one, direction))) {
    // A rule for both directions is written as for what comes in.
    const text = line(matchesOf(rule, rule.direction === "inout" && direction === "out"), rule);
    const ending = `${direction}.${identifier(rule.chain)}`;
    if (rule.chain === "root") own.push([rule.priority, text]);
    else if (chains.has(ending)) chains.get(ending)?.push(text);
    else {
      chains.set(ending, [text]);
      root.push([
        rule.chainPriority,
        `${CHAIN_TESTS[protocolOfChain(rule.chain) ?? ""]} jump ${chainName(link, ending)}`.trim(),
      ]);
    }
  }
  return chains.set(
    direction,
    [...root, ...own].sort(([a], [b]) => a - b).map(([, text]) => text),
  );
}

/**
 * A connection rule also applies to the opposite direction, with source and destination swapped.
 * There, one that accepts takes only the replies of connections that it let in.
 */
function connectionLine(rule: ConcreteRule, direction: Direction): string | [] {
  const forward = (rule.direction === "out") === (direction === "out");
  const has = (field: string): boolean => rule.tests.some((test) => test.field === field);
  const matches = matchesOf(rule, !forward);
  // A rule that names states, or a type of ICMP, says all that it means.
  if (has("state") || has("icmp type")) return applies(rule, direction) ? line(matches, rule) : [];
  if (rule.action !== "accept" || rule.direction === "inout" || !rule.stateful) return line(matches, rule);
  const states = ConnectionState.established | (forward ? ConnectionState.new : 0);
  return line([...matches, stateTest(states), directionTest(!forward)], rule);
}

/** From a port's rules to its chains. It is pure, and all that it writes of the rules are numbers. */
export function compileFilter(link: string, given: ConcreteRule[]): CompiledFilter {
  const rules = given.toSorted((a, b) => a.priority - b.priority);
  const [frames, connections] = ["frame", "connection"].map((layer) =>
    rules.filter(({ protocol }) => protocol.layer === layer),
  );
  const chains: PortChains = new Map();
  for (const direction of ["out", "in"] as const) {
    for (const [ending, lines] of frameChains(link, frames ?? [], direction)) chains.set(ending, lines);
    if (connections?.length)
      chains.set(
        `connections-${direction}`,
        connections.flatMap((rule) => connectionLine(rule, direction)),
      );
  }
  const tracks = [...chains.values()].flat().some((text) => text.includes("meta mark"));
  if (tracks) chains.get("out")?.unshift(ASK_FOR_MARKS);
  return { chains, tracks };
}

/** For a guest whose address is not known yet: it may ask for one. If it may also just use one, it is asked for by ARP. */
export function waitingFilter(mac: string, hearsArp: boolean): CompiledFilter {
  const udp = `${etherTypeTest(ETHER_TYPES.ipv4)} meta l4proto udp`;
  const chains: PortChains = new Map([
    ["out", [`ether saddr ${mac} ${udp} ip saddr 0.0.0.0 th sport 68 th dport 67 accept`, "drop"]],
    [
      "in",
      [
        `${udp} th sport 67 th dport 68 accept`,
        ...(hearsArp ? [`${etherTypeTest(ETHER_TYPES.arp)} accept`] : []),
        "drop",
      ],
    ],
  ]);
  return { chains, tracks: false };
}
