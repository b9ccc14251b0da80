import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "@virtbus/bus";
import { BOOT_ID, type ProcessIdentity, RecordStore, Rollback, Turns, WatchedProcess } from "@virtbus/host";
import {
  type ClaimOwner,
  type DeviceGrant,
  type HeldDevice,
  messageOf,
  virtError,
  type WantedDevice,
} from "@virtbus/protocol";
import { iommuGroup, pciFunction, virtualFunctions } from "../pci-function.js";
import type { Folder } from "../sysfs.js";
import { type Claim, giveBack, Holding, inUse, requirePci, survey, take } from "./claim.js";
import { groupNode, isDrivenByHost, isOpen } from "./vfio.js";

/** QEMU closes a group a moment after it has said that the device is gone. */
const CLOSE_PATIENCE_MS = 3000;
const RETRY_MS = 5000;

/**
 * Which guest has which device. How the host had a device is on disk before it is changed, and changes come one
 * at a time. A device goes back when its guest says so, when the guest's process ends, or when the guest starts anew.
 */
export class Claims {
  /** By the owners' tokens. */
  readonly #holdings: Map<string, Holding>;
  readonly #store: RecordStore<Holding>;
  readonly #watched = new Map<string, WatchedProcess>();
  readonly #turns = new Turns();
  #retry: NodeJS.Timeout | undefined;

  constructor(
    directory: string,
    private readonly root: Folder,
    private readonly log: Logger,
  ) {
    this.#store = new RecordStore(directory, Holding);
    this.#holdings = this.#store.load(log);
  }

  /** Gives back what guests had that ended while the service was away, and finishes what was half given back. */
  recover(): Promise<void> {
    return this.exclusively(async () => {
      for (const holding of [...this.#holdings.values()]) {
        // A reboot has put every device back.
        if (holding.bootId !== BOOT_ID) await this.#write({ ...holding, claims: [] });
        else if (holding.process && !this.#watch(holding.owner, holding.process))
          await this.#release(holding.owner);
      }
      await this.#settle();
    });
  }

  /** Runs a change to the host's devices, while no guest comes or goes. */
  exclusively<T>(change: () => Promise<T>): Promise<T> {
    return this.#turns.run("devices", change);
  }

  list(): HeldDevice[] {
    return this.#all().map(({ claim, owner }) => ({ id: claim.id, owner }));
  }

  /** All or none. */
  claim(owner: ClaimOwner, wanted: WantedDevice[]): Promise<DeviceGrant[]> {
    return this.exclusively(async () => {
      await this.#releaseEnded(owner);
      const found: (Claim | undefined)[] = [];
      for (const device of wanted) found.push(await survey(this.root, device));
      const claims = found.flatMap((claim) => claim ?? []);
      for (const claim of claims) this.#requireAvailable(owner, claim, claims);

      const before = this.#holdings.get(owner.token) ?? { owner, bootId: BOOT_ID, claims: [] };
      // One that still waits for its group is not as the host had it, so what was noted first holds.
      const noted = claims.map((claim) => {
        const earlier = before.claims.find(({ id }) => id === claim.id)?.pci;
        return earlier
          ? { ...claim, pci: { ...claim.pci, ...earlier, settings: earlier.settings ?? claim.pci?.settings } }
          : claim;
      });
      const kept = before.claims.filter(({ id }) => !claims.some((claim) => claim.id === id));
      await this.#write({ ...before, claims: [...kept, ...noted] });
      await using undo = new Rollback(this.log);
      undo.add(() =>
        this.#release(
          owner,
          kept.map(({ id }) => id),
        ),
      );
      for (const { pci } of wanted) if (pci) await take(this.root, pci);
      undo.keep();
      return found.map((claim) => ({ id: claim?.id, node: claim?.node, usb: claim?.usb }));
    });
  }

  /** Refuses devices that a new run of the owner's domain could not have. */
  async check({ uuid }: ClaimOwner, wanted: WantedDevice[]): Promise<void> {
    for (const device of wanted) {
      const claim = await survey(this.root, device);
      const rival = this.#all().find((held) => held.claim.id === claim?.id && held.owner.uuid !== uuid);
      if (claim && rival && !(claim.shareable && rival.claim.shareable)) throw inUse(claim, rival.owner);
    }
  }

  bind(owner: ClaimOwner, process: ProcessIdentity): Promise<void> {
    return this.exclusively(async () => {
      const holding = this.#holdings.get(owner.token);
      if (!holding || this.#watched.has(owner.token)) return;
      await this.#write({ ...holding, process });
      if (!this.#watch(owner, process)) await this.#release(owner);
    });
  }

  /** Gives back all that is not `kept`. Returns the nodes that the owner no longer needs. */
  release(owner: ClaimOwner, kept: string[] = []): Promise<string[]> {
    return this.exclusively(() => this.#release(owner, kept));
  }

  /** Refuses a function that a guest has, or whose group one has. */
  requireUnclaimed(device: Folder, but?: ClaimOwner): void {
    const [id, group] = [`pci ${device.name}`, iommuGroup(device)];
    const node = group && groupNode(this.root, group.number);
    const rivals = this.#all().filter(
      ({ claim, owner }) => owner.token !== but?.token && (claim.id === id || claim.node === node),
    );
    const rival = rivals.find(({ claim }) => claim.id === id) ?? rivals[0];
    if (rival)
      throw inUse(
        { id },
        rival.owner,
        rival.claim.id === id ? "" : `, which has ${rival.claim.pci?.address} of the same IOMMU group`,
      );
  }

  /** The same, and also if any other program has it. */
  requireIdle(device: Folder): void {
    this.requireUnclaimed(device);
    if (isOpen(this.root, device))
      throw virtError(
        "OPERATION_INVALID",
        `PCI device ${device.name} is in use by a program that has its IOMMU group open`,
      );
  }

  /** A card's virtual functions go with its driver, and do not survive its reset. */
  requireFunctionsIdle(card: Folder): void {
    for (const device of virtualFunctions(card)) this.requireIdle(device);
  }

  close(): void {
    clearTimeout(this.#retry);
    for (const process of this.#watched.values()) process.release();
  }

  #all(): { claim: Claim; owner: ClaimOwner }[] {
    return [...this.#holdings.values()].flatMap(({ owner, claims }) =>
      claims.map((claim) => ({ claim, owner })),
    );
  }

  #requireAvailable(owner: ClaimOwner, claim: Claim, together: Claim[]): void {
    if (together.some((other) => other !== claim && other.id === claim.id)) throw inUse(claim, owner);
    for (const held of this.#all().filter((one) => one.claim.id === claim.id)) {
      const own = held.owner.token === owner.token;
      if (own ? !held.claim.released : !(claim.shareable && held.claim.shareable))
        throw inUse(claim, held.owner);
    }
    if (!claim.pci) return;
    const device = requirePci(this.root, claim.pci.address);
    const hasGroup = this.#holdings.get(owner.token)?.claims.some(({ node }) => node === claim.node);
    if (!hasGroup) this.requireIdle(device);
    if (claim.pci.binding) this.requireFunctionsIdle(device);
    const group = iommuGroup(device);
    const stranger = group?.members.find(
      (member) => isDrivenByHost(member) && !together.some(({ pci }) => pci?.address === member.name),
    );
    if (!stranger) return;
    throw virtError(
      "OPERATION_INVALID",
      `PCI device ${device.name} shares IOMMU group ${group?.number} with ${stranger.name}, which the host's driver ${stranger.driver} has. Give that to the guest too, or detach it`,
    );
  }

  /** Whether the process still runs. */
  #watch(owner: ClaimOwner, process: ProcessIdentity): boolean {
    const watched = WatchedProcess.of(process);
    if (!watched) return false;
    this.#watched.set(owner.token, watched);
    this.#inBackground(watched.exited.then(() => this.release(owner)));
    return true;
  }

  /** A domain runs once at a time, so what an earlier run of it has without a process is left from a crash. */
  async #releaseEnded({ uuid, token }: ClaimOwner): Promise<void> {
    for (const { owner } of [...this.#holdings.values()]) {
      if (owner.uuid === uuid && owner.token !== token && !this.#watched.has(owner.token))
        await this.#release(owner);
    }
  }

  async #release(owner: ClaimOwner, kept: string[] = []): Promise<string[]> {
    const holding = this.#holdings.get(owner.token);
    if (!holding) return [];
    const claims = holding.claims.map((claim) =>
      kept.includes(claim.id) ? claim : { ...claim, released: true },
    );
    await this.#write({ ...holding, claims });
    await this.#settle(owner.token);
    return [...new Set(due(claims).map(({ node }) => node))];
  }

  /** Gives back what is due. A device that will not go back stays out of other guests' reach, and is tried again. */
  async #settle(token?: string): Promise<void> {
    for (const holding of [...this.#holdings.values()].filter(
      ({ owner }) => (token ?? owner.token) === owner.token,
    )) {
      const returned: Claim[] = [];
      for (const claim of due(holding.claims)) {
        try {
          await this.#awaitClosed(claim);
          await giveBack(this.root, claim);
          returned.push(claim);
        } catch (error) {
          this.log.error(
            `${claim.id} of '${holding.owner.name}' is not back with the host yet: ${messageOf(error)}`,
          );
          clearTimeout(this.#retry);
          this.#retry = setTimeout(
            () => this.#inBackground(this.exclusively(() => this.#settle())),
            RETRY_MS,
          ).unref();
        }
      }
      if (returned.length > 0)
        await this.#write({
          ...holding,
          claims: holding.claims.filter((claim) => !returned.includes(claim)),
        });
    }
  }

  async #awaitClosed({ pci }: Claim): Promise<void> {
    const device = pci && pciFunction(this.root, pci.address);
    for (let waited = 0; device && isOpen(this.root, device); waited += 50) {
      if (waited >= CLOSE_PATIENCE_MS) throw new Error("its IOMMU group is still open");
      await sleep(50);
    }
  }

  async #write(holding: Holding): Promise<void> {
    const { token } = holding.owner;
    if (holding.claims.length > 0) {
      await this.#store.write(token, holding);
      this.#holdings.set(token, holding);
      return;
    }
    await this.#store.remove(token);
    this.#holdings.delete(token);
    this.#watched.get(token)?.release();
    this.#watched.delete(token);
  }

  #inBackground(work: Promise<unknown>): void {
    work.catch((error: unknown) => this.log.error(messageOf(error)));
  }
}

/** The host's driver may not have a function while a guest has another of its group. */
function due(claims: Claim[]): Claim[] {
  return claims.filter(({ node }) => claims.every((other) => other.node !== node || other.released));
}
