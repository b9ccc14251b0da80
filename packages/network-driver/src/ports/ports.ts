import { randomUUID } from "node:crypto";
import { join } from "node:path";
import type { Logger, ServiceContext } from "@virtbus/bus";
import { carrierOf, interfaceXml, type NetworkDefinition, type NetworkInterface } from "@virtbus/conf";
import { BOOT_ID, linkIndex, neighbours, RecordStore, Rollback, Turns } from "@virtbus/host";
import type { Resources } from "@virtbus/lifecycle";
import type { LearntAddress } from "@virtbus/protocol";
import { messageOf, type ObjectRef, virtError } from "@virtbus/protocol";
import type { Bindings } from "../filters/bindings.js";
import type { Firewall } from "../firewall/firewall.js";
import { apply } from "../iproute.js";
import type { NetworkHooks } from "../networks/hooks.js";
import type { VirtualNetworks } from "../networks/virtual-networks.js";
import { requireUnusedOnHost } from "./forwarding.js";
import { bridgeCommands, createLink, removeLink } from "./links.js";
import { place } from "./placement.js";
import { functionOf, hasLink, networkOf, type Port, PortRecord, portDefinition, recordOf } from "./port.js";
import { type PortDirectory, PortServices } from "./port-services.js";

export interface PortParts {
  networks: Resources<NetworkDefinition>;
  driver: VirtualNetworks;
  hooks: NetworkHooks;
  bindings: Bindings;
  firewall: Firewall;
}

/** Every guest's place on the host. The changes of one owner come one at a time. */
export class Ports implements PortDirectory {
  readonly #ports = new Map<string, Port>();
  readonly #store: RecordStore<PortRecord>;
  readonly #services: PortServices;
  readonly #turns = new Turns();
  readonly #log: Logger;

  constructor(
    { layout, log }: ServiceContext,
    private readonly parts: PortParts,
  ) {
    this.#log = log;
    this.#store = new RecordStore(join(layout.run, "networks", "ports"), PortRecord);
    this.#services = new PortServices(this, parts.bindings, parts.driver, parts.firewall, log);
    for (const [uuid, { xml, bootId, ...rest }] of this.#store.load(log)) {
      // After a reboot, a link with the same name and index is somebody else's.
      const link = bootId === BOOT_ID ? rest.link : undefined;
      this.#ports.set(uuid, { ...rest, uuid, link, nic: interfaceXml.parse(xml) });
    }
  }

  active(): Port[] {
    return [...this.#ports.values()].filter(({ state }) => state !== "parked");
  }

  onNetwork(name: string): Port[] {
    return this.active().filter((port) => networkOf(port) === name);
  }

  networkFor(port: Port): NetworkDefinition | undefined {
    return this.parts.networks.registry.findNamed(networkOf(port) ?? "")?.live;
  }

  async store(port: Port): Promise<void> {
    if (this.#ports.get(port.uuid) === port) await this.#store.write(port.uuid, recordOf(port));
  }

  /** Lets go of the ports whose guests went while the service was away, and takes up the rest. */
  async recover(): Promise<void> {
    const plugged = this.active().filter(({ state }) => state === "plugged");
    const holders = plugged.some(functionOf)
      ? await this.parts.driver.functions.holders().catch(() => undefined)
      : undefined;
    const gone = plugged.filter((port) => {
      const address = functionOf(port);
      return address ? holders && holders.get(address)?.uuid !== port.owner.uuid : !hasLink(port);
    });
    // Whether such a guest was saved is its hypervisor's to say, so its leases stay until it does.
    for (const port of gone)
      await this.#remove(port, true).catch((error: unknown) => this.#log.error(messageOf(error)));
    await this.#services.resume(this.active());
  }

  /** All or none. They take the place of those that the owner has, unless they are `more`. */
  plug(
    owner: ObjectRef,
    nics: NetworkInterface[],
    container = false,
    more = false,
    learnt: LearntAddress[] = [],
  ): Promise<Port[]> {
    return this.#turns.run(owner.uuid, async () => {
      for (const stale of more ? [] : this.#ownedBy(owner, "plugged")) await this.#remove(stale, true);
      await using undo = new Rollback(this.#log);
      const made: Port[] = [];
      for (const nic of nics) {
        const address = learnt.find(({ mac }) => mac === nic.mac)?.address;
        made.push(
          await this.#add({ uuid: randomUUID(), owner, nic, container, address, state: "plugged" }, undo),
        );
      }
      undo.keep();
      for (const parked of this.#ownedBy(owner, "parked")) {
        const goesOn = made.some(
          (port) => port.nic.mac === parked.nic.mac && networkOf(port) === networkOf(parked),
        );
        await (goesOn ? this.#forget(parked) : this.#remove(parked, false));
      }
      return made;
    });
  }

  learnt(uuid: string): LearntAddress[] {
    return this.#ownedBy({ uuid }, "plugged").flatMap(({ nic, link, address }) => {
      const known = address ?? (link && this.parts.bindings.learnt(link.name));
      return known ? { mac: nic.mac, address: known } : [];
    });
  }

  /** A place on a network without a link, for a client that makes its own. */
  reserve(uuid: string, owner: ObjectRef, nic: NetworkInterface): Promise<Port> {
    return this.#turns.run(owner.uuid, async () => {
      if (this.#ports.has(uuid)) throw virtError("NETWORK_PORT_EXIST", `with UUID ${uuid} exists already`);
      await using undo = new Rollback(this.#log);
      const port = await this.#add({ uuid, owner, nic, state: "reserved" }, undo);
      undo.keep();
      return port;
    });
  }

  /** Changes a port without taking its link away. If that fails, it is as it was. */
  change(uuid: string, nic: NetworkInterface): Promise<Port> {
    return this.#turns.run(this.get(uuid).owner.uuid, async () => {
      const before = this.get(uuid);
      const moves = networkOf({ ...before, nic }) !== networkOf(before);
      const network = this.#requireNetwork(nic);
      const attachment = place(
        nic,
        network,
        this.active().filter((other) => other !== before),
        before.attachment,
      );
      if (
        JSON.stringify(attachment) !== JSON.stringify(before.attachment) &&
        !(attachment.kind === "bridge" && before.attachment.kind === "bridge")
      ) {
        throw virtError(
          "OPERATION_UNSUPPORTED",
          "an interface that is in use can only move from one bridge to another",
        );
      }
      requireUnusedOnHost(nic.portForwards);
      const after: Port = { ...before, nic, attachment, address: moves ? undefined : before.address };
      if (moves && network) await this.parts.hooks.require(network, "port-created", portDefinition(after));
      await using undo = new Rollback(this.#log);
      undo.add(() => this.#become(before, after));
      await this.#become(after, before);
      undo.keep();
      if (moves) await this.#leave(before, false);
      return after;
    });
  }

  unplug(owner: ObjectRef, keepLeases: boolean, kept: NetworkInterface[] = []): Promise<void> {
    const goes = ({ link, nic }: Port): boolean =>
      !kept.some(({ mac, target }) => mac === nic.mac && (!link || link.name === target?.dev));
    return this.#turns.run(owner.uuid, async () => {
      const parked = keepLeases ? [] : this.#ownedBy(owner, "parked");
      for (const port of [...this.#ownedBy(owner, "plugged").filter(goes), ...parked])
        await this.#remove(port, keepLeases);
    });
  }

  delete(uuid: string): Promise<void> {
    return this.#turns.run(this.get(uuid).owner.uuid, () => {
      const port = this.get(uuid);
      if (hasLink(port) || (functionOf(port) && port.state === "plugged"))
        throw virtError(
          "OPERATION_INVALID",
          `the port is in use by '${port.owner.name}', and goes when that stops`,
        );
      return this.#remove(port, false);
    });
  }

  get(uuid: string): Port {
    const port = this.#ports.get(uuid);
    if (!port || port.state === "parked")
      throw virtError("NO_NETWORK_PORT", `Network port with UUID ${uuid} does not exist`);
    return port;
  }

  /** Refuses a change to a network that would take a link from under a guest. */
  requireStillCarried({ name, forward }: NetworkDefinition): void {
    for (const { attachment, owner } of this.onNetwork(name)) {
      if (attachment.kind !== "direct" || forward?.interfaces.some(({ dev }) => dev === attachment.dev))
        continue;
      throw virtError(
        "OPERATION_INVALID",
        `unable to delete interface '${attachment.dev}' in network '${name}'. It is currently being used by '${owner.name}'`,
      );
    }
  }

  /** Puts back on a network's bridge the guests that were on it when it stopped. */
  async reattach(network: NetworkDefinition): Promise<void> {
    const bridge = network.bridge?.name;
    if (!bridge || !linkIndex(bridge)) return;
    const onBridge = ({ attachment }: Port): boolean =>
      attachment.kind === "bridge" && attachment.bridge === bridge;
    const ports = this.active().filter((port) =>
      networkOf(port) ? networkOf(port) === network.name : onBridge(port),
    );
    for (const port of ports) {
      if (port.attachment.kind !== "bridge" || !hasLink(port)) continue;
      port.attachment = { ...port.attachment, bridge };
      await Promise.all([apply("ip", bridgeCommands(port, port.link.name)), this.store(port)]).catch(
        (error: unknown) =>
          this.#log.error(`'${port.owner.name}' was not plugged into ${bridge} again: ${messageOf(error)}`),
      );
    }
    await this.#services.resume(ports);
  }

  close(): void {
    this.#services.close();
  }

  #ownedBy({ uuid }: { uuid: string }, state: Port["state"]): Port[] {
    return [...this.#ports.values()].filter((port) => port.owner.uuid === uuid && port.state === state);
  }

  #requireNetwork({ type, source }: NetworkInterface): NetworkDefinition | undefined {
    const { networks } = this.parts;
    return type === "network"
      ? networks.requireActive(networks.registry.named(source?.network ?? ""))
      : undefined;
  }

  async #add(given: Omit<Port, "attachment">, undo: Rollback): Promise<Port> {
    const network = this.#requireNetwork(given.nic);
    const ofFunctions = network !== undefined && carrierOf(network) === "hostdev";
    if (ofFunctions && given.container)
      throw virtError(
        "CONFIG_UNSUPPORTED",
        `a container cannot be given a virtual function of network '${network.name}'`,
      );
    const claimed = ofFunctions ? [...(await this.parts.driver.functions.holders()).keys()] : [];
    // Nothing is awaited between the decision and the claim, so two guests cannot both take the last place.
    const port: Port = { ...given, attachment: place(given.nic, network, this.active(), undefined, claimed) };
    requireUnusedOnHost(port.nic.portForwards);
    this.#ports.set(port.uuid, port);
    undo.add(() => this.#remove(port, true).then(() => this.#forget(port)));
    if (network) await this.parts.hooks.require(network, "port-created", portDefinition(port));
    const inUse = (name: string): boolean =>
      this.parts.bindings.find(name) !== undefined || this.active().some(({ link }) => link?.name === name);
    await (port.state === "plugged" && !ofFunctions
      ? createLink(port, inUse, () => this.store(port))
      : this.store(port));
    // No guest has the link until this has returned, so none is ever without its filter.
    await this.#services.provide(port);
    return port;
  }

  /** The new filter is in place before the link moves. */
  async #become(port: Port, before: Port): Promise<void> {
    this.#ports.set(port.uuid, port);
    await this.store(port);
    await this.#services.provide(port, before);
    if (hasLink(port)) await apply("ip", bridgeCommands(port, port.link.name));
  }

  async #remove(port: Port, keepLeases: boolean): Promise<void> {
    const wasActive = port.state !== "parked";
    if (wasActive) {
      await removeLink(port);
      port.state = "parked";
      await this.#services.withdraw(port);
      port.link = undefined;
    }
    await this.#leave(port, keepLeases, wasActive);
    await (keepLeases && networkOf(port) ? this.store(port) : this.#forget(port));
  }

  async #leave(port: Port, keepLeases: boolean, tellHook = true): Promise<void> {
    const network = this.parts.networks.registry.findNamed(networkOf(port) ?? "")?.definition();
    if (!network) return;
    const { mac } = port.nic;
    const sharesMac = this.onNetwork(network.name).some((other) => other.nic.mac === mac);
    if (!keepLeases && !sharesMac) {
      const nameless = this.parts.driver.leases(network).some((lease) => !lease.mac);
      const seen = nameless ? (await neighbours()).filter(({ lladdr }) => lladdr === mac) : [];
      await this.parts.driver.releaseLeases(
        network,
        mac,
        seen.map(({ dst }) => dst),
      );
    }
    if (tellHook) await this.parts.hooks.notify(network, "port-deleted", portDefinition(port));
  }

  async #forget({ uuid }: Port): Promise<void> {
    this.#ports.delete(uuid);
    await this.#store.remove(uuid);
  }
}
