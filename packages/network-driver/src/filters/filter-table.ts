import { findProgram, readSysctl, runToEnd } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import { chain, type Firewall, type Table } from "../firewall/firewall.js";
import { type CompiledFilter, chainName, ENTRIES } from "./compile.js";
import { CLEAR_MARKS, MARKS_TABLE, marksRuleset } from "./connection-marks.js";

const TABLE: Table = { family: "bridge", name: "filters" };

/** By link. */
type Installed = ReadonlyMap<string, CompiledFilter>;

const mapOf = (entry: string): string => `${entry}-ports`;

/** A packet finds its port's chains through one lookup, however many ports there are. */
const HOOKS: string = [
  chain("from-guests", ["type filter hook prerouting priority -300", `iifname vmap @${mapOf("out")}`]),
  // After the IP hooks have seen the packet, whether it goes to the host or across the bridge.
  ...["input", "forward"].map((hook) =>
    chain(`connections-${hook}`, [
      `type filter hook ${hook} priority -200`,
      `iifname vmap @${mapOf("connections-out")}`,
    ]),
  ),
  chain("to-host", ["type filter hook input priority -190", `iifname @${mapOf("marked")} ${CLEAR_MARKS}`]),
  chain("to-guests", ["type filter hook postrouting priority 100", `oifname vmap @${mapOf("in")}`]),
  chain("connections-to-guests", [
    "type filter hook postrouting priority 110",
    `oifname vmap @${mapOf("connections-in")}`,
  ]),
].join("");

/** For each map or set that a port is in, its element. */
function elementsOf(link: string, { chains, tracks }: CompiledFilter): [set: string, element: string][] {
  const jumps = ENTRIES.filter((entry) => chains.has(entry)).map((entry): [string, string] => [
    mapOf(entry),
    `"${link}" : jump ${chainName(link, entry)}`,
  ]);
  return tracks ? [...jumps, [mapOf("marked"), `"${link}"`]] : jumps;
}

export function filterRuleset(installed: Installed): string {
  const elements = [...installed].flatMap(([link, filter]) => elementsOf(link, filter));
  const declare = (kind: string, name: string, type: string): string => {
    const own = elements.filter(([set]) => set === name).map(([, element]) => element);
    return `  ${kind} ${name} { type ${type};${own.length > 0 ? ` elements = { ${own.join(", ")} };` : ""} }\n`;
  };
  return [
    ...[...installed].flatMap(([link, { chains }]) =>
      [...chains].map(([ending, lines]) => chain(chainName(link, ending), lines)),
    ),
    ...ENTRIES.map((entry) => declare("map", mapOf(entry), "ifname : verdict")),
    declare("set", mapOf("marked"), "ifname"),
    HOOKS,
  ].join("");
}

/** The commands that take one port from its old chains to its new, and touch no other. */
function patchFor(
  table: string,
  link: string,
  before: CompiledFilter | undefined,
  after: CompiledFilter | undefined,
): string[] {
  const names = (filter: CompiledFilter | undefined): string[] =>
    [...(filter?.chains.keys() ?? [])].map((ending) => chainName(link, ending));
  const [old, fresh] = [before ? elementsOf(link, before) : [], after ? elementsOf(link, after) : []];
  const notIn =
    (others: typeof old) =>
    ([set]: [string, string]): boolean =>
      !others.some(([other]) => other === set);
  return [
    ...old.filter(notIn(fresh)).map(([set]) => `delete element ${table} ${set} { "${link}" }`),
    ...names(before).map((name) => `flush chain ${table} ${name}`),
    ...names(before)
      .filter((name) => !names(after).includes(name))
      .map((name) => `delete chain ${table} ${name}`),
    ...names(after).map((name) => `add chain ${table} ${name}`),
    ...[...(after?.chains ?? [])].flatMap(([ending, lines]) =>
      lines.map((line) => `add rule ${table} ${chainName(link, ending)} ${line}`),
    ),
    ...fresh.filter(notIn(old)).map(([set, element]) => `add element ${table} ${set} { ${element} }`),
  ];
}

async function requireBridgeTracking(): Promise<void> {
  const settings = ["iptables", "ip6tables"].map((name) => `bridge/bridge-nf-call-${name}`);
  if (readSysctl(settings[0] ?? "") === undefined && findProgram("modprobe"))
    await runToEnd("modprobe", ["br_netfilter"]);
  const off = settings.find((name) => readSysctl(name) !== "1");
  if (!off) return;
  const way = `Load br_netfilter and set net.${off.replace("/", ".")} to 1, or give the rules statematch='false'`;
  throw virtError(
    "OPERATION_FAILED",
    `the filter follows connections, which this host's bridges do not. ${way}`,
  );
}

/** The table that holds every port's filter. It exists while there is one. Changes must come one at a time. */
export class FilterTable {
  #installed: Installed = new Map();

  constructor(private readonly firewall: Firewall) {}

  /** Installs, replaces or, for undefined, removes ports' filters, all in one transaction. */
  async change(changes: ReadonlyMap<string, CompiledFilter | undefined>): Promise<void> {
    const { firewall } = this;
    const after = new Map(this.#installed);
    for (const [link, filter] of changes) {
      if (filter) after.set(link, filter);
      else after.delete(link);
    }
    const tracks = [...after.values()].some((filter) => filter.tracks);
    if (tracks && !firewall.has(MARKS_TABLE)) {
      await requireBridgeTracking();
      await firewall.set(MARKS_TABLE, marksRuleset);
    }
    const patch = [...changes].flatMap(([link, filter]) =>
      patchFor(firewall.nameOf(TABLE), link, this.#installed.get(link), filter),
    );
    if (after.size === 0) await firewall.remove(TABLE);
    else await firewall.set(TABLE, () => filterRuleset(after), `${patch.join("\n")}\n`);
    this.#installed = after;
    if (after.size === 0 || (!tracks && firewall.has(MARKS_TABLE))) await firewall.remove(MARKS_TABLE);
  }
}
