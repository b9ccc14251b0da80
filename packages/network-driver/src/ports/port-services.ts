import { isIPv4 } from "node:net";
import type { Logger } from "@virtbus/bus";
import { contains, familyOf, type NetworkDefinition, subnetOf } from "@virtbus/conf";
import { Turns } from "@virtbus/host";
import { messageOf } from "@virtbus/protocol";
import type { Bindings } from "../filters/bindings.js";
import type { Firewall } from "../firewall/firewall.js";
import { AddressLearner, type Surroundings } from "../learning/learner.js";
import { bridgeOf } from "../networks/bridge.js";
import type { VirtualNetworks } from "../networks/virtual-networks.js";
import { limitsOf, reshape, shape } from "../shaping.js";
import { type Destination, Forwarding } from "./forwarding.js";
import { bandwidthOf, floorsOf } from "./placement.js";
import { bindingOf, hasLink, networkOf, type Port } from "./port.js";

/** What the services of a port need to know of all ports. */
export interface PortDirectory {
  active(): Port[];
  /** The live definition of the port's network, if it has one that is active. */
  networkFor(port: Port): NetworkDefinition | undefined;
  store(port: Port): Promise<void>;
}

/** What a port has beside its link: a filter, limits and forwarded ports. */
export class PortServices {
  readonly #forwarding: Forwarding;
  /** By port UUID. */
  readonly #learners = new Map<string, AddressLearner>();
  readonly #turns = new Turns();

  constructor(
    private readonly directory: PortDirectory,
    private readonly bindings: Bindings,
    private readonly driver: VirtualNetworks,
    firewall: Firewall,
    private readonly log: Logger,
  ) {
    this.#forwarding = new Forwarding(firewall, () => this.#destinations());
    bindings.surroundingsOf = ({ device }) =>
      this.#surroundings(() => directory.active().find(({ link }) => link?.name === device));
  }

  /** Gives a port what its interface asks for. `before` is what it had, if it is being changed. */
  async provide(port: Port, before?: Port): Promise<void> {
    const { nic, link, attachment } = port;
    const binding = bindingOf(port);
    // A new port has an address only if its guest brings one from another host, where it may have been free.
    const brought = before ? undefined : port.address;
    if (brought && !(isIPv4(brought) && this.#surroundings(() => port).mayClaim(brought)))
      port.address = undefined;
    if (binding) await this.bindings.bind(binding, brought && port.address);
    if (nic.portForwards.length === 0) port.address = undefined;
    if (!binding && link && before?.nic.filter) await this.bindings.unbind(link.name);
    const limits = limitsOf(bandwidthOf(nic, this.directory.networkFor(port)), attachment.kind === "direct");
    if (link) await (before ? reshape : shape)(link.name, limits);
    await this.#shareOut([port, before]);
    this.#follow(port);
    if (nic.portForwards.length > 0 || before?.nic.portForwards.length) await this.#forwarding.sync();
  }

  /** Call once the port is no longer active, and its link is gone. */
  async withdraw(port: Port): Promise<void> {
    this.#learners.get(port.uuid)?.close();
    this.#learners.delete(port.uuid);
    if (port.nic.portForwards.length > 0) await this.#forwarding.sync();
    if (port.link && this.bindings.find(port.link.name)?.owner.uuid === port.owner.uuid)
      await this.bindings.unbind(port.link.name);
    await this.#shareOut([port]);
  }

  /** After a restart of the service, or of these ports' network. Filters and a link's own limits outlast both. */
  async resume(ports: Port[]): Promise<void> {
    for (const port of ports) this.#follow(port);
    await this.#shareOut(ports);
    const forwarded = ports.filter(({ nic }) => nic.portForwards.length > 0);
    if (forwarded.length > 0)
      await this.#forwarding.sync(
        forwarded.flatMap(({ attachment }) => (attachment.kind === "bridge" ? attachment.bridge : [])),
      );
  }

  close(): void {
    for (const learner of this.#learners.values()) learner.close();
  }

  /** Divides the rate of each of these ports' networks anew, if the port has a floor. */
  async #shareOut(ports: (Port | undefined)[]): Promise<void> {
    const withFloor = ports.flatMap((port) => (port?.nic.bandwidth?.inbound?.floor ? port : []));
    for (const network of new Set(withFloor.flatMap((port) => this.directory.networkFor(port) ?? []))) {
      await this.#turns.run(network.uuid, () => {
        const floors = floorsOf(this.directory.active().filter((port) => networkOf(port) === network.name));
        return reshape(bridgeOf(network), { ...limitsOf(network.bandwidth), floors });
      });
    }
  }

  /** Keeps the address of a port with forwards up to date. */
  #follow(port: Port): void {
    this.#learners.get(port.uuid)?.close();
    this.#learners.delete(port.uuid);
    if (port.nic.portForwards.length === 0 || !hasLink(port)) return;
    const learner = new AddressLearner({
      ...{ linkIndex: port.link.index, mac: port.nic.mac, method: "any", known: port.address },
      surroundings: this.#surroundings(() => port),
      onChange: async (address) => {
        port.address = address;
        await Promise.all([this.#forwarding.sync(), this.directory.store(port)]).catch((error: unknown) =>
          this.log.error(
            `the ports of '${port.owner.name}' were not forwarded to ${address}: ${messageOf(error)}`,
          ),
        );
      },
    });
    port.address = learner.address;
    this.#learners.set(port.uuid, learner);
  }

  #destinations(): Destination[] {
    return this.directory.active().flatMap((port) => {
      const { address, nic } = port;
      const network = nic.portForwards.length > 0 ? this.directory.networkFor(port) : undefined;
      return address && network ? { address, network, forwards: nic.portForwards } : [];
    });
  }

  #surroundings(find: () => Port | undefined): Surroundings {
    const facts = (): { network?: NetworkDefinition; ips: NetworkDefinition["ips"]; mac?: string } => {
      const port = find();
      const network = port && this.directory.networkFor(port);
      return {
        network,
        ips: network?.ips.filter(({ address }) => familyOf(address) === "ipv4") ?? [],
        mac: port?.nic.mac,
      };
    };
    return {
      servers: () => facts().ips.flatMap(({ address, dhcp }) => (dhcp ? address : [])),
      leased: () => {
        const { network, mac } = facts();
        return (
          network &&
          this.driver.leases(network).find((lease) => lease.mac === mac && familyOf(lease.address) === "ipv4")
            ?.address
        );
      },
      mayClaim: (address) => {
        const { network, ips, mac } = facts();
        if (!network || ips.length === 0) return true;
        const others = [
          ...this.driver.leases(network),
          ...ips.flatMap(({ dhcp }) => dhcp?.hosts ?? []).map(({ ip, mac }) => ({ address: ip, mac })),
        ];
        // Not the host's address, nor one that another guest was given.
        const taken =
          ips.some((ip) => ip.address === address) ||
          others.some((other) => other.address === address && other.mac !== mac);
        return !taken && ips.some((ip) => contains(subnetOf(ip), address));
      },
    };
  }
}
