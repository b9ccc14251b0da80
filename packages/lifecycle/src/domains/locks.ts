import { type Bus, type Logger, PATIENT, type Peer } from "@virtbus/bus";
import {
  chainOf,
  type Disk,
  type DomainDefinition,
  imageName,
  lockedResources,
  placementOf,
} from "@virtbus/conf";
import { isLoopback, type ProcessIdentity, Turns, toProcessRef } from "@virtbus/host";
import {
  type AcquireRequest,
  HA_LOCKSPACE,
  isVirtError,
  LockMode,
  type LockOwner,
  type LockResource,
  Locks,
  messageOf,
  NETWORK_DISK_LOCKSPACE,
  virtError,
} from "@virtbus/protocol";
import type { RunIdentity } from "./hypervisor.js";

const RETRY_MS = 500;

/** The lease that a highly available guest runs under. None for another. */
export function guardLease(definition: DomainDefinition): LockResource[] {
  if (!placementOf(definition).highlyAvailable) return [];
  if (definition.type === "lxc")
    throw virtError("CONFIG_UNSUPPORTED", "a container cannot be highly available");
  return [{ name: definition.uuid, lockspace: HA_LOCKSPACE, mode: LockMode.EXCLUSIVE }];
}

/** A Unix socket, or a port on loopback, is another server on every host. */
function networkDiskLease(disk: Disk): LockResource[] {
  const [top] = chainOf(disk);
  const { socket, name = "" } = top?.source.hosts?.[0] ?? {};
  if (top?.type !== "network" || disk.readonly || socket || name === "localhost" || isLoopback(name))
    return [];
  return [
    {
      name: imageName(top),
      lockspace: NETWORK_DISK_LOCKSPACE,
      mode: disk.shareable ? LockMode.SHARED : LockMode.EXCLUSIVE,
    },
  ];
}

/** A hypervisor's way to lockd. A domain that has nothing to lock never needs it. */
export class DomainLocks {
  readonly #lockd: Peer;
  /** The tokens of the runs that are starting, and whose locks are not yet tied to a process. */
  readonly #unbound = new Set<string>();
  /** By token, what adopted guests must hold. One that an earlier release started holds nothing. */
  readonly #adopted = new Map<string, AcquireRequest>();
  /** Starts that failed, whose locks lockd may have granted or may yet grant. */
  readonly #abandoned = new Map<string, LockOwner>();
  readonly #turns = new Turns();
  #onRecovered = (): void => {};
  readonly #recovered = new Promise<void>((resolve) => {
    this.#onRecovered = resolve;
  });
  #surveyed = false;
  #retry: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    private readonly bus: Bus,
    private readonly driver: string,
    private readonly log: Logger,
  ) {
    this.#lockd = bus.peer("lockd");
  }

  /** What a run must hold, which is more in a fleet. */
  resourcesOf(definition: DomainDefinition): LockResource[] {
    const ofFleet = this.bus.fleet.membership
      ? [...definition.devices.disks.flatMap(networkDiskLease), ...guardLease(definition)]
      : [];
    return [...lockedResources(definition), ...ofFleet];
  }

  /** `follows` is the token of the run on another host that this one is to take over from. */
  async acquire(identity: RunIdentity, definition: DomainDefinition, follows?: string): Promise<void> {
    const resources = this.resourcesOf(definition);
    if (resources.length === 0) return;
    await this.#recovered;
    // What a start that failed has left must not stand in this one's way.
    if (!this.#surveyed || this.#abandoned.size > 0) {
      // Each start waits for lockd on its own, or with lockd away they would fail one after another.
      await this.#lockd.call(Locks.locksList, {}, PATIENT);
      await this.#settle();
    }
    if (!this.#surveyed)
      throw virtError("OPERATION_FAILED", "lockd stopped answering, so the disks cannot be locked");
    this.#unbound.add(identity.token);
    await this.#lockd.call(Locks.locksAcquire, { owner: this.#owner(identity), resources, follows }, PATIENT);
  }

  /** After this the locks need no release: they go with the process. */
  async bind(identity: RunIdentity, process: ProcessIdentity): Promise<void> {
    if (!this.#unbound.has(identity.token)) return;
    await this.#lockd.call(
      Locks.locksBind,
      { owner: this.#owner(identity), process: toProcessRef(process) },
      PATIENT,
    );
    this.#unbound.delete(identity.token);
  }

  /** Makes these all that a running guest holds, or changes nothing. */
  async replace(identity: RunIdentity, process: ProcessIdentity, resources: LockResource[]): Promise<void> {
    const request = {
      owner: this.#owner(identity),
      process: toProcessRef(process),
      resources,
      replace: true,
    };
    await this.#lockd.call(Locks.locksAcquire, request, PATIENT);
  }

  /** Call when the run has no process any more. It does not fail: while lockd is away, it goes on trying. */
  async release(identity: RunIdentity): Promise<void> {
    this.#adopted.delete(identity.token);
    if (!this.#unbound.delete(identity.token)) return;
    this.#abandoned.set(identity.token, this.#owner(identity));
    await this.#settle();
  }

  /** Takes effect with `recover`. */
  adopt(identity: RunIdentity, definition: DomainDefinition, process: ProcessIdentity): void {
    const request = {
      owner: this.#owner(identity),
      resources: lockedResources(definition),
      process: toProcessRef(process),
    };
    if (request.resources.length > 0) this.#adopted.set(identity.token, request);
  }

  /** Call when every guest has been adopted or cleaned up after. No start acquires before. */
  recover(): Promise<void> {
    this.#onRecovered();
    return this.#settle();
  }

  /** Brings lockd in line with what runs, now or as soon as it answers. */
  async #settle(): Promise<void> {
    try {
      await this.#turns.run("settle", () => this.#catchUp());
    } catch (error) {
      this.log.debug(`locks are not settled yet: ${messageOf(error)}`);
      clearTimeout(this.#retry);
      if (!this.#closed) this.#retry = setTimeout(() => void this.#settle(), RETRY_MS).unref();
    }
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#retry);
  }

  async #catchUp(): Promise<void> {
    if (!this.#surveyed) await this.#survey();
    for (const [token, owner] of this.#abandoned) {
      await this.#lockd.call(Locks.locksReleaseAll, { owner });
      this.#abandoned.delete(token);
    }
  }

  /** No start acquires before this is done, so a lock of ours without a process is left from a crash. */
  async #survey(): Promise<void> {
    for (const { owner, process } of (await this.#lockd.call(Locks.locksList, {})).holders) {
      this.#adopted.delete(owner.token);
      if (owner.driver === this.driver && !process) this.#abandoned.set(owner.token, owner);
    }
    for (const request of this.#adopted.values()) {
      await this.#lockd.call(Locks.locksAcquire, request).catch((error: unknown) => {
        if (!isVirtError(error, "RESOURCE_BUSY") && !isVirtError(error, "SYSTEM_ERROR")) throw error;
        this.log.error(`'${request.owner.name}' runs without its locks: ${messageOf(error)}`);
      });
    }
    this.#adopted.clear();
    this.#surveyed = true;
  }

  #owner(identity: RunIdentity): LockOwner {
    return { driver: this.driver, ...identity };
  }
}
