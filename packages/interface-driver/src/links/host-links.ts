import { isDeepStrictEqual } from "node:util";
import { familyOf } from "@virtbus/conf";
import { readSysctl, run, writeSysctl } from "@virtbus/host";
import { messageOf, virtError } from "@virtbus/protocol";
import type { DhcpClients } from "../dhcp-clients.js";
import { BUILDING, CONNECTING, type Command, mustGo, type Stage } from "./commands.js";
import { isAutomatic, type Link, type Links, type Wanted } from "./link.js";
import { type KernelLink, parseLinks, parseRoutes } from "./reports.js";

/** Those that a definition sets, and the one that dhcpcd does. */
const IPV6_SETTINGS = ["accept_ra", "autoconf", "addr_gen_mode"];

const settingPath = (link: string, setting: string): string => `ipv6/conf/${link}/${setting}`;

/** Empty if the link has no IPv6. */
const readSetting = (link: string, setting: string): string => readSysctl(settingPath(link, setting)) ?? "";

function writeSettings({ name, ipv6 }: Pick<Link, "name" | "ipv6">): void {
  for (const [setting, value] of Object.entries(ipv6))
    writeSysctl(settingPath(name, setting), value, `${setting} of '${name}'`);
}

const report = (...words: string[]): Promise<string> => run("ip", ["-json", "-details", ...words]);

async function execute(command: Command): Promise<void> {
  try {
    await run("ip", command);
  } catch (error) {
    const cause = messageOf(error).replace(/^operation failed: ip: /, "");
    const way = /Unknown device type/.test(cause) ? " This kernel has no driver for that type of link" : "";
    throw virtError("OPERATION_FAILED", `'ip ${command.join(" ")}': ${cause}${way}`);
  }
}

/** Runs one step. It may throw, or note the failure and let the rest go on. */
type Attempt = (step: () => unknown) => Promise<unknown>;

/** The links of the service's network namespace. /sys/class/net is not used, as it may show another's. */
export class HostLinks {
  constructor(private readonly dhcp: DhcpClients) {}

  /** Without their routes, which can be a great many. */
  async list(): Promise<Links<KernelLink>> {
    return parseLinks(await report("address", "show"), []);
  }

  async read(): Promise<Links<KernelLink>> {
    const [addresses, ipv4, ipv6] = await Promise.all([
      report("address", "show"),
      report("-4", "route", "show", "table", "all"),
      report("-6", "route", "show", "table", "all"),
    ]);
    const links = parseLinks(addresses, [...parseRoutes(ipv4, "ipv4"), ...parseRoutes(ipv6, "ipv6")]);
    for (const link of links.values()) link.dhcp = this.dhcp.familiesOn(link.name);
    return links;
  }

  /** What `restore` needs to bring a link back. What the kernel and our DHCP client bring back is left out. */
  snapshot({ kind: _kind, loopback: _loopback, state: _state, ...link }: KernelLink): Link {
    const settings = IPV6_SETTINGS.map((setting) => [setting, readSetting(link.name, setting)]);
    return {
      ...link,
      addresses: link.addresses.filter(
        (address) =>
          !isAutomatic(address) && !(address.dynamic && link.dhcp.includes(familyOf(address.address))),
      ),
      routes: link.routes.filter(
        ({ protocol, family }) => protocol !== "dhcp" || !link.dhcp.includes(family),
      ),
      ipv6: Object.fromEntries(settings.filter(([, value]) => value !== "")),
    };
  }

  /** Stops at the first failure. */
  apply(wanted: Wanted): Promise<void> {
    return this.#converge(wanted, async (step) => step());
  }

  /** Does all that it can, and returns what it could not. */
  async restore(before: Wanted): Promise<string[]> {
    const current = await this.list();
    // A tap or card that has gone cannot be brought back, and one that has got its name is not ours to change.
    const remaining = [...before].filter(
      ([name, link]) => link?.type !== "ethernet" || link.index === current.get(name)?.index,
    );
    const failures: string[] = [];
    await this.#converge(new Map(remaining), async (step) => {
      try {
        await step();
      } catch (error) {
        failures.push(messageOf(error));
      }
    });
    return failures;
  }

  async #converge(wanted: Wanted, attempt: Attempt): Promise<void> {
    let current = await this.read();
    const perform = async (stages: readonly Stage[]): Promise<void> => {
      for (const stage of stages) {
        const commands = stage(current, wanted);
        for (const command of commands) await attempt(() => execute(command));
        if (commands.length > 0) current = await this.read();
      }
    };
    const kept = [...wanted.values()].filter((link) => link !== null);

    for (const [name, then] of wanted) {
      const now = current.get(name);
      if (now && !mustGo(now, then) && now.dhcp.length > 0 && isDeepStrictEqual(now.dhcp, then?.dhcp))
        continue;
      if (!(await this.dhcp.stop(name))) continue;
      // dhcpcd leaves the kernel told not to make a link-local address.
      if (now?.dhcp.includes("ipv6"))
        await attempt(() =>
          writeSettings({ name, ipv6: { addr_gen_mode: readSetting("default", "addr_gen_mode") } }),
        );
      current = await this.read();
    }
    await perform(BUILDING);
    for (const link of kept) await attempt(() => writeSettings(link));
    await perform(CONNECTING);
    for (const { name, dhcp } of kept) {
      if (dhcp.length > 0 && this.dhcp.familiesOn(name).length === 0)
        await attempt(() => this.dhcp.start(name, dhcp));
    }
  }
}
