import { type Bus, PATIENT, type Peer } from "@virtbus/bus";
import { type DomainDefinition, interfaceXml, type NetworkInterface, withoutPort } from "@virtbus/conf";
import type { LearntAddress } from "@virtbus/protocol";
import { type Lease, Networks, type ObjectRef, Plugs } from "@virtbus/protocol";

/** Whether an interface has a link on the host, or a virtual function from a network's pool. */
export function needsPlug({ type, source }: NetworkInterface): boolean {
  if (type === "hostdev") return source?.portid !== undefined;
  return type === "network" || type === "bridge" || type === "direct" || type === "ethernet";
}

/** A hypervisor's way to network-driver, which owns the host's end of every interface. */
export class DomainPlugs {
  readonly #driver: Peer;

  constructor(
    bus: Bus,
    private readonly container = false,
  ) {
    this.#driver = bus.peer("network-driver");
  }

  /** Turns the definition's interfaces into their live form. Returns for each the link that a container is to take. */
  async plug(
    { name, uuid, devices }: DomainDefinition,
    addresses?: LearntAddress[],
  ): Promise<(string | undefined)[]> {
    const wanted = devices.interfaces.filter(needsPlug);
    if (wanted.length === 0) return [];
    const interfaces = wanted.map((nic) => interfaceXml.format(nic));
    const request = {
      owner: { name, uuid },
      interfaces,
      container: this.container,
      learnt: addresses && { addresses },
    };
    const { plugs } = await this.#driver.call(Plugs.interfacesPlug, request, PATIENT);
    const given = devices.interfaces.map((nic) => plugs[wanted.indexOf(nic)]);
    devices.interfaces = devices.interfaces.map((nic, index) =>
      given[index] ? interfaceXml.parse(given[index].interface) : nic,
    );
    return given.map((plug) => plug?.movable);
  }

  /** For a guest that runs. Returns the interface's live form. */
  async plugMore({ name, uuid }: ObjectRef, nic: NetworkInterface): Promise<NetworkInterface> {
    const request = { owner: { name, uuid }, interfaces: [interfaceXml.format(nic)], more: true };
    const { plugs } = await this.#driver.call(Plugs.interfacesPlug, request, PATIENT);
    return interfaceXml.parse(plugs[0]?.interface ?? "");
  }

  /** Removes the links of a running guest that its definition has no more. */
  async prune({ name, uuid, devices }: DomainDefinition): Promise<void> {
    const kept = { interfaces: devices.interfaces.filter(needsPlug).map((nic) => interfaceXml.format(nic)) };
    await this.#driver.call(
      Plugs.interfacesUnplug,
      { owner: { name, uuid }, keepLeases: false, kept },
      PATIENT,
    );
  }

  /** Returns the live form of the changed interface. */
  async replug(
    { name, uuid }: ObjectRef,
    live: NetworkInterface,
    changed: NetworkInterface,
  ): Promise<NetworkInterface> {
    const request = {
      owner: { name, uuid },
      link: live.target?.dev ?? "",
      interface: interfaceXml.format(withoutPort(changed)),
    };
    return interfaceXml.parse((await this.#driver.call(Plugs.interfaceReplug, request, PATIENT)).interface);
  }

  async unplug({ name, uuid, devices }: DomainDefinition, keepLeases: boolean): Promise<void> {
    if (!devices.interfaces.some(needsPlug)) return;
    await this.#driver.call(Plugs.interfacesUnplug, { owner: { name, uuid }, keepLeases }, PATIENT);
  }

  async leases({ mac, source }: NetworkInterface): Promise<Lease[]> {
    if (!source?.network) return [];
    const { net } = await this.#driver.call(Networks.networkLookupByName, { name: source.network }, PATIENT);
    return (await this.#driver.call(Networks.networkGetDHCPLeases, { net, mac, needResults: true, flags: 0 }))
      .leases;
  }
}
