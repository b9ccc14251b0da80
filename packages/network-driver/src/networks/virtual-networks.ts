// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import type { ServiceContext } from "@virtbus/bus";
import {
  carrierOf,
  checkFunctionPool,
  contains,
  functionVlan,
  type NetworkDefinition,
  networkXml,
  randomMac,
  subnetOf,
} from "@virtbus/conf";
import { linkIndex, Turns } from "@virtbus/host";
import type { Resource, ResourceDriver, Wording } from "@virtbus/lifecycle";
import { codecOf, virtError } from "@virtbus/protocol";
import { dnsmasqConfig } from "../dnsmasq/config.js";
import type { LeaseLine } from "../dnsmasq/leases.js";
import { Dnsmasq } from "../dnsmasq/server.js";
import { type Firewall, identifier, type Table } from "../firewall/firewall.js";
import type { OtherFirewalls } from "../firewall/other-firewalls.js";
import { apply } from "../iproute.js";
import { limitsOf, removeDetour, reshape, shape } from "../shaping.js";
import { bridgeOf, createBridge, enableForwarding, hasOwnBridge } from "./bridge.js";
import { FunctionPools } from "./function-pools.js";
import type { NetworkHooks } from "./hooks.js";
import { networkRuleset } from "./ruleset.js";

const events = codecOf("NetworkEvent");

const isOurs = (network: NetworkDefinition): boolean => carrierOf(network) === "own bridge";
const tableOf = (network: NetworkDefinition): Table => ({
  family: "inet",
  name: `net_${identifier(bridgeOf(network))}_${network.uuid.slice(0, 8)}`,
});

/** What it takes on the host for a network to be active. */
export class VirtualNetworks implements ResourceDriver<NetworkDefinition> {
  readonly folder: string = "networks";
  readonly wording: Wording = { noun: "network", shortNoun: "network", notFound: "NO_NETWORK" };
  readonly format: typeof networkXml = networkXml;
  /** Plugs in again the guests that a network had when it stopped. */
  onUp: (network: NetworkDefinition) => Promise<void> = async () => {};
  /** The names of the guests that are on a network. */
  usersOf: (network: NetworkDefinition) => string[] = () => [];
  /** While the service starts, no network waits for the paths that it names. */
  serviceIsStarting = true;
  readonly functions: FunctionPools;
  readonly #servers = new Map<string, Dnsmasq>();
  readonly #turns = new Turns();

  constructor(
    private readonly context: ServiceContext,
    private readonly firewall: Firewall,
    private readonly others: OtherFirewalls,
    private readonly hooks: NetworkHooks,
  ) {
    this.functions = new FunctionPools(context.bus);
    mkdirSync(join(context.layout.state, this.folder, "leases"), { recursive: true });
  }

  admit(
    network: NetworkDefinition,
    others: NetworkDefinition[],
    previous: NetworkDefinition | undefined,
  ): void {
    if (!isOurs(network)) return;
    const taken = (name: string): NetworkDefinition | undefined =>
      others.find((other) => isOurs(other) && other.bridge?.name === name);
    let free = 0;
    while (taken(`virbr${free}`) || linkIndex(`virbr${free}`)) free++;
    const before = previous && isOurs(previous) ? previous : undefined;
    const name = network.bridge?.name ?? before?.bridge?.name ?? `virbr${free}`;
    const rival = taken(name);
    if (rival)
      throw virtError("INTERNAL_ERROR", `bridge name '${name}' already in use by network '${rival.name}'`);
    network.bridge = { ...network.bridge, name };
    network.mac ??= before?.mac ?? randomMac();
  }

  /** Refuses what a start would, without touching the host. */
  check(network: NetworkDefinition): void {
    checkFunctionPool(network);
    for (const { vlan } of [network, ...network.portGroups]) {
      if (functionVlan(vlan) !== undefined && carrierOf(network) !== "hostdev")
        throw virtError(
          "CONFIG_UNSUPPORTED",
          `<vlan> element specified for network ${network.name}, whose type doesn't support vlan configuration`,
        );
    }
    if (isOurs(network)) dnsmasqConfig(network, network.bridge?.name ?? "");
  }

  async start(network: NetworkDefinition): Promise<void> {
    this.check(network);
    await this.hooks.require(network, "start");
    await this.functions.open(network);
    if (isOurs(network)) await this.#turns.run("", () => createBridge(network));
    if (carrierOf(network) === "host bridge" && !linkIndex(bridgeOf(network))) {
      throw virtError(
        "OPERATION_FAILED",
        `the bridge ${bridgeOf(network)} of network '${network.name}' does not exist`,
      );
    }
    await this.update(network);
    if (network.bandwidth) await shape(bridgeOf(network), limitsOf(network.bandwidth));
  }

  async activated(network: NetworkDefinition, adopted: boolean): Promise<void> {
    await this.onUp(network);
    if (!adopted) await this.hooks.require(network, "started");
  }

  async adopt(network: NetworkDefinition): Promise<void> {
    if (isOurs(network) && !(await hasOwnBridge(network))) {
      await createBridge(network);
      if (network.bandwidth) await reshape(bridgeOf(network), limitsOf(network.bandwidth));
    }
    await this.update(network);
  }

  /** Brings the rules and dnsmasq in line with the definition, whatever they were. The bridge stays as it is. */
  async update(network: NetworkDefinition): Promise<void> {
    if (!isOurs(network)) return;
    const bridge = bridgeOf(network);
    const mode = network.forward?.mode;
    const server = this.#server(network);
    const config = dnsmasqConfig(network, bridge);
    const steps = [this.serviceIsStarting ? server.configureWhenPossible(config) : server.configure(config)];
    if (mode !== "open")
      steps.push(this.firewall.set(tableOf(network), () => networkRuleset(network, bridge)));
    if (mode !== "open" || network.bridge?.zone)
      steps.push(this.others.open(bridge, { zone: network.bridge?.zone, routed: mode === "route" }));
    await Promise.allSettled(steps);
    await Promise.all(steps);
    enableForwarding(network);
  }

  /** Other networks leave their guests running, but a function cannot be taken from under one. */
  async requireStoppable(network: NetworkDefinition): Promise<void> {
    const [user] = network.forward?.card?.count === undefined ? [] : this.usersOf(network);
    if (user !== undefined)
      throw virtError(
        "OPERATION_INVALID",
        `a virtual function of network '${network.name}' is in use by domain '${user}'`,
      );
    await this.functions.close(network, true);
  }

  async stop(network: NetworkDefinition): Promise<void> {
    await this.functions.close(network);
    if (isOurs(network)) {
      const bridge = bridgeOf(network);
      await this.#server(network).configure(undefined);
      // A start that failed may have found someone else's link under the name.
      const own = await hasOwnBridge(network);
      if (own) await apply("ip", [["link", "delete", "dev", bridge]]);
      if (own || !linkIndex(bridge)) await Promise.all([this.others.close(bridge), removeDetour(bridge)]);
      await this.firewall.remove(tableOf(network));
    } else if (network.bandwidth) await reshape(bridgeOf(network), {});
    await this.hooks.notify(network, "stopped");
  }

  announce(resource: Resource<NetworkDefinition>, event: number): void {
    this.context.bus.publish("network-driver", "networks", events, {
      net: resource.ref,
      lifecycle: { event, detail: 0 },
    });
    if (resource.exists) return;
    this.#servers.delete(resource.uuid);
    rmSync(this.#leaseFile(resource), { force: true });
  }

  leases(network: NetworkDefinition): LeaseLine[] {
    return this.#server(network).leases();
  }

  /** `addresses` are the guest's by other evidence than its lease, which for IPv6 may not name its MAC address. */
  releaseLeases(network: NetworkDefinition, mac: string, addresses: string[]): Promise<void> {
    return this.#server(network).release(
      (lease) => (lease.mac ? lease.mac === mac : addresses.includes(lease.address)),
      (address) => network.ips.find((ip) => contains(subnetOf(ip), address))?.address,
    );
  }

  detach(): void {
    for (const server of this.#servers.values()) server.detach();
  }

  #leaseFile({ uuid }: { uuid: string }): string {
    return join(this.context.layout.state, this.folder, "leases", uuid);
  }

  #server(network: NetworkDefinition): Dnsmasq {
    const { layout, log } = this.context;
    const server =
      this.#servers.get(network.uuid) ??
      new Dnsmasq(join(layout.run, "dnsmasq", network.uuid), this.#leaseFile(network), log);
    this.#servers.set(network.uuid, server);
    return server;
  }
}
