import { type Bus, PATIENT, type Peer } from "@virtbus/bus";
import { carrierOf, type NetworkDefinition, parsePciName, pciName } from "@virtbus/conf";
import { DeviceClaims, type ObjectRef, VirtualFunctions, virtError } from "@virtbus/protocol";

/** The way to nodedev-driver, which only the networks that are pools of virtual functions need. */
export class FunctionPools {
  readonly #devices: Peer;

  constructor(bus: Bus) {
    this.#devices = bus.peer("nodedev-driver");
  }

  /** Fills in a live network's pool from its <pf>, whose functions are made if it says how many. */
  async open(network: NetworkDefinition): Promise<void> {
    const { name, uuid, forward } = network;
    const { card, functions: given = [] } = forward ?? {};
    if (!forward || (!card && given.length === 0)) return;
    const { functions } = await this.#devices.call(
      VirtualFunctions.functionsProvide,
      { network: { name, uuid }, card: card?.dev, count: card?.count, addresses: given.map(pciName) },
      PATIENT,
    );
    if (carrierOf(network) === "hostdev") {
      const places = functions.flatMap(({ address }) => parsePciName(address) ?? []);
      forward.functions = places.map((place) => ({ type: "pci", ...place }));
      return;
    }
    forward.interfaces = functions.flatMap(({ link }) => (link ? { dev: link } : []));
    if (forward.interfaces.length === 0)
      throw virtError(
        "INTERNAL_ERROR",
        `No usable Vf's present on SRIOV PF ${card?.dev}: none has a link on the host`,
      );
  }

  /** Removes the functions that were made for it. With `dryRun` it only refuses while one is in use. */
  async close({ name, uuid, forward }: NetworkDefinition, dryRun = false): Promise<void> {
    if (forward?.card?.count === undefined) return;
    await this.#devices.call(VirtualFunctions.functionsRemove, { network: { name, uuid }, dryRun }, PATIENT);
  }

  /** The guests that have PCI functions, from a pool or not, by address. */
  async holders(): Promise<Map<string, ObjectRef>> {
    const { claims } = await this.#devices.call(DeviceClaims.devicesListClaims, {}, PATIENT);
    return new Map(
      claims
        .filter(({ id }) => id.startsWith("pci "))
        .map(({ id, owner }) => [id.slice("pci ".length), owner]),
    );
  }
}
