import type { Logger } from "@virtbus/bus";
import { findProgram, run, runToEnd, Turns } from "@virtbus/host";
import { messageOf, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import type { Firewall } from "./firewall.js";

const Chain = v.object({
  family: v.string(),
  table: v.string(),
  name: v.string(),
  hook: v.optional(v.string()),
  policy: v.optional(v.string()),
});
const Rule = v.object({
  family: v.string(),
  table: v.string(),
  chain: v.string(),
  handle: v.number(),
  comment: v.optional(v.string()),
  expr: v.array(v.unknown()),
});
const Listing = v.object({
  nftables: v.array(v.object({ chain: v.optional(Chain), rule: v.optional(Rule) })),
});

const DOCKER_CHAIN = "DOCKER-USER";
const FIREWALLD_NOT_RUNNING = 252;

async function listed(...what: string[]): Promise<v.InferOutput<typeof Listing>["nftables"]> {
  const { status, stdout } = await runToEnd("nft", ["--json", "list", ...what]);
  // It fails when what is asked for does not exist.
  return status === 0 ? v.parse(Listing, JSON.parse(stdout)).nftables : [];
}

async function firewalldZones(log: Logger): Promise<string[] | undefined> {
  if (!findProgram("firewall-cmd")) return undefined;
  const { status, stdout, stderr } = await runToEnd("firewall-cmd", ["--get-zones"]);
  if (status !== 0 && status !== FIREWALLD_NOT_RUNNING)
    log.warn(`firewalld did not answer, and may cut guests off: ${stderr.trim()}`);
  return status === 0 ? stdout.trim().split(/\s+/) : undefined;
}

export interface Passage {
  /** firewalld's zone, if the definition chose one. */
  zone: string | undefined;
  routed: boolean;
}

/**
 * A packet must pass every table, so an accept in ours does not help against another's drop. This
 * asks Docker's and firewalld's to let a bridge's traffic through. Our own table still filters it.
 */
export class OtherFirewalls {
  readonly #bridges = new Map<string, Passage>();
  readonly #turns = new Turns();

  constructor(
    private readonly firewall: Pick<Firewall, "nft">,
    private readonly log: Logger,
  ) {}

  async open(bridge: string, passage: Passage): Promise<void> {
    this.#bridges.set(bridge, passage);
    await this.#turns.run(bridge, () =>
      Promise.all([this.#setDocker(bridge, true), this.#joinZone(bridge, passage)]),
    );
  }

  async close(bridge: string): Promise<void> {
    this.#bridges.delete(bridge);
    await this.#turns.run(bridge, () =>
      Promise.all([this.#setDocker(bridge, false), this.#leaveZone(bridge)]),
    );
  }

  async reopen(): Promise<void> {
    for (const [bridge, passage] of this.#bridges) {
      await this.open(bridge, passage).catch((error: unknown) =>
        this.log.error(`${bridge}: ${messageOf(error)}`),
      );
    }
  }

  async #setDocker(bridge: string, wanted: boolean): Promise<void> {
    const comment = `virtbus ${bridge}`;
    const scripts = ["ip", "ip6"].map(async (family) => {
      const items = await listed("chain", family, "filter", DOCKER_CHAIN);
      const place = `${family} filter ${DOCKER_CHAIN}`;
      const ours = items.flatMap(({ rule }) => (rule?.comment === comment ? rule.handle : []));
      if (items.length === 0 || ours.length === (wanted ? 2 : 0)) return [];
      const added = ["iifname", "oifname"].map(
        (side) => `insert rule ${place} ${side} "${bridge}" counter accept comment "${comment}"\n`,
      );
      return [...ours.map((handle) => `delete rule ${place} handle ${handle}\n`), ...(wanted ? added : [])];
    });
    const script = (await Promise.all(scripts)).flat().join("");
    if (script) await this.firewall.nft(script);
  }

  async #joinZone(bridge: string, { zone, routed }: Passage): Promise<void> {
    const zones = await firewalldZones(this.log);
    if (!zones) {
      if (zone)
        throw virtError(
          "OPERATION_FAILED",
          `zone ${zone} requested for bridge ${bridge} but firewalld is not active`,
        );
      return;
    }
    // libvirt's packages bring the first two, which let guests reach only DNS, DHCP and the like on the host.
    const usual =
      [...(routed ? ["libvirt-routed"] : []), "libvirt"].find((name) => zones.includes(name)) ?? "trusted";
    await run("firewall-cmd", [`--zone=${zone ?? usual}`, `--change-interface=${bridge}`]);
  }

  async #leaveZone(bridge: string): Promise<void> {
    // It fails if firewalld is not running or has forgotten the bridge, and then there is nothing to do.
    if (findProgram("firewall-cmd")) await runToEnd("firewall-cmd", [`--remove-interface=${bridge}`]);
  }
}

/** The chains of other programs that drop what guests send, and that virtbus has no way into. */
export async function droppingChains(): Promise<string[]> {
  const items = v.parse(
    Listing,
    JSON.parse(await run("nft", ["--json", "--terse", "list", "ruleset"])),
  ).nftables;
  const chains = items.flatMap(({ chain }) => chain ?? []);
  const rules = items.flatMap(({ rule }) => rule ?? []);
  const dropsAll = ({ expr }: v.InferOutput<typeof Rule>): boolean => {
    const kinds = expr.flatMap((statement) => Object.keys(statement ?? {}));
    return (
      !kinds.includes("match") &&
      !kinds.includes("xt") &&
      (kinds.includes("drop") || kinds.includes("reject"))
    );
  };
  return chains
    .filter(({ family, table, name, hook, policy }) => {
      const inTable = (other: { family: string; table: string }): boolean =>
        other.family === family && other.table === table;
      const isDockers =
        hook === "forward" && chains.some((other) => inTable(other) && other.name === DOCKER_CHAIN);
      if ((hook !== "forward" && hook !== "input") || isDockers || /^(virtbus_|firewalld$)/.test(table))
        return false;
      return (
        policy === "drop" || rules.some((rule) => inTable(rule) && rule.chain === name && dropsAll(rule))
      );
    })
    .map(({ family, table, name }) => `${family} ${table} ${name}`);
}
