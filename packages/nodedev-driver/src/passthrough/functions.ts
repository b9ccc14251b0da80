import { networkInterfaces } from "node:os";
import type { Logger } from "@virtbus/bus";
import { BOOT_ID, findProgram, RecordStore, runToEnd } from "@virtbus/host";
import { type FunctionsRequest, type ObjectRef, type VirtualFunction, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { linkOf, pciFunction, virtualFunctions } from "../pci-function.js";
import type { Folder } from "../sysfs.js";
import { requirePci } from "./claim.js";
import type { Claims } from "./claims.js";

/** A card whose functions were made for a network. It is stored under that network's UUID. */
const Made = v.object({ network: v.string(), card: v.string(), bootId: v.string() });
type Made = v.InferOutput<typeof Made>;

/** How the host itself uses a function's link, if it does. Merely being up is no use: many hosts raise every link. */
function hostUse(device: Folder): string | undefined {
  const link = linkOf(device);
  if (!link) return undefined;
  const upper = device.list(`net/${link}`).find((name) => name.startsWith("upper_"));
  if (upper) return `${link} carries ${upper.slice("upper_".length)}`;
  const address = networkInterfaces()[link]?.find((one) => !/^(fe80:|169\.254\.)/.test(one.address));
  return address && `${link} has the address ${address.address}`;
}

/** Makes and removes the SR-IOV functions of networks' pools. */
export class FunctionPools {
  readonly #store: RecordStore<Made>;
  readonly #made: Map<string, Made>;

  constructor(
    directory: string,
    private readonly root: Folder,
    private readonly claims: Claims,
    log: Logger,
  ) {
    this.#store = new RecordStore(directory, Made);
    this.#made = new Map([...this.#store.load(log)].filter(([, { bootId }]) => bootId === BOOT_ID));
  }

  provide({ network, card, count, addresses }: FunctionsRequest): Promise<VirtualFunction[]> {
    return this.claims.exclusively(async () => {
      const functions =
        card === undefined
          ? addresses.map((address) => this.#given(address, network))
          : await this.#ofCard(card, count, network);
      return functions.map((device) => ({ address: device.name, link: linkOf(device) }));
    });
  }

  remove({ uuid }: ObjectRef, dryRun: boolean): Promise<void> {
    return this.claims.exclusively(async () => {
      const made = this.#made.get(uuid);
      if (!made) return;
      const card = pciFunction(this.root, made.card);
      if (card) this.#requireUnused(card);
      if (dryRun) return;
      if (card?.number("sriov_numvfs")) await card.write("sriov_numvfs", 0);
      await this.#store.remove(uuid);
      this.#made.delete(uuid);
    });
  }

  #given(address: string, network: ObjectRef): Folder {
    const device = requirePci(this.root, address);
    if (device.has("physfn")) return device;
    throw virtError(
      "CONFIG_UNSUPPORTED",
      `device '${address}' in network '${network.name}' is not an SR-IOV Virtual Function`,
    );
  }

  async #ofCard(link: string, count: number | undefined, network: ObjectRef): Promise<Folder[]> {
    const links = this.root.at("sys/class/net");
    if (!links.list().includes(link)) throw virtError("DEVICE_MISSING", `the host has no link '${link}'`);
    const card = links.follow(`${link}/device`);
    if (count !== undefined) {
      const most = card?.number("sriov_totalvfs") ?? 0;
      if (!card || count > most)
        throw virtError(
          "CONFIG_UNSUPPORTED",
          `${link} can have ${most || "no"} virtual functions, and network '${network.name}' asks for ${count}`,
        );
      await this.#make(card, count, network);
    }
    const functions = card ? virtualFunctions(card) : [];
    if (functions.length > 0) return functions;
    throw virtError(
      "INTERNAL_ERROR",
      `No usable Vf's present on SRIOV PF ${link}. <vf num='N'/> inside <pf> creates them`,
    );
  }

  async #make(card: Folder, count: number, { name, uuid }: ObjectRef): Promise<void> {
    const rival = [...this.#made].find(([key, made]) => key !== uuid && made.card === card.name)?.[1];
    if (rival)
      throw virtError(
        "OPERATION_INVALID",
        `the virtual functions of ${linkOf(card)} belong to network '${rival.network}'`,
      );
    this.#requireUnused(card);
    const made = { network: name, card: card.name, bootId: BOOT_ID };
    await this.#store.write(uuid, made);
    this.#made.set(uuid, made);
    const present = card.number("sriov_numvfs");
    if (present === count) return;
    // The kernel only changes the number by way of none.
    if (present) await card.write("sriov_numvfs", 0);
    await card.write("sriov_numvfs", count);
    // Their links only have their final names after this.
    if (this.root.has("run/udev/control") && findProgram("udevadm"))
      await runToEnd("udevadm", ["settle", "--timeout=20"]);
  }

  #requireUnused(card: Folder): void {
    this.claims.requireFunctionsIdle(card);
    for (const device of virtualFunctions(card)) {
      const use = hostUse(device);
      if (use)
        throw virtError("OPERATION_INVALID", `PCI device ${device.name} is in use by the host: ${use}`);
    }
  }
}
