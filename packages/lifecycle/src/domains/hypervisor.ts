import type { Duplex } from "node:stream";
import type { DomainDefinition, Limits, NetworkInterface } from "@virtbus/conf";
import type { CpuTime, ProcessIdentity, Traffic, UserFile } from "@virtbus/host";
import type { DomainEvent, GuestInterface, MemoryStat, TypedParam } from "@virtbus/protocol";
import type { Surroundings } from "./surroundings.js";

/** Names one attempt to run a domain. It is on disk before anything is done, so that all can be undone. */
export interface RunIdentity {
  name: string;
  uuid: string;
  /** Unique to the attempt. */
  token: string;
}

export interface Launch {
  identity: RunIdentity;
  /** Its interfaces have their links already. The hypervisor turns the rest into the live definition. */
  definition: DomainDefinition;
  /** For a container, the link that it takes with it for each interface. */
  links?: (string | undefined)[];
  /** Saved memory to go on from, positioned at its start. */
  memory?: UserFile;
  /** Its memory is to come from another host. */
  incoming?: boolean;
  /** The firmware's variables are to start afresh. */
  resetNvram?: boolean;
  /** Aborts when the domain is destroyed while it starts. */
  signal: AbortSignal;
}

/** What the shared lifecycle needs of a way to run domains. */
export interface Hypervisor<G extends Guest = Guest> {
  /** As in URIs and folder names: "qemu". */
  readonly name: string;
  /** Its guests take links with them, where virtual machines open taps. */
  readonly runsContainers?: boolean;
  /** For one whose guests are not on this host, and must leave no trace on it. */
  readonly surroundings?: Surroundings;
  /** Fills in the defaults and addresses that depend on the hypervisor. */
  complete(definition: DomainDefinition): Promise<void>;
  /** Refuses what `launch` would not honour, by the element's path. */
  check(definition: DomainDefinition): Promise<void>;
  /** A definition was taken in, which a start often follows. It may get ready, and must not fail. */
  anticipate?(): void;
  /** Replaces a CPU that is described by reference to the host with what that means here. */
  resolveCpu(definition: DomainDefinition): Promise<void>;
  /** Fills in all the storage that a run will open, such as backing files, so that it can be locked first. */
  resolveStorage?(definition: DomainDefinition): Promise<void>;
  /** Takes out of a definition the paths that it chose under this host's own folders. */
  forgetOwnPaths?(definition: DomainDefinition): void;
  /** Returns a guest that is paused. After a failure, `release` is called. */
  launch(launch: Launch): Promise<G>;
  /** Takes over a guest that outlived the service, without waiting for it. Undefined if it is gone. */
  adopt(
    identity: RunIdentity,
    definition: DomainDefinition,
    process: ProcessIdentity,
    notes?: unknown,
  ): Promise<G | undefined>;
  /** Why a guest ended while the service was away, if that is known. */
  exitCause?(identity: RunIdentity): Promise<ExitCause | undefined>;
  /** Refuses an undefine whose flags would lose what the machine keeps, and returns the work of removing that. */
  disposal?(definition: DomainDefinition, flags: number): Promise<() => Promise<void>>;
  /** Gives back all that a run held, however far it got. `why` goes to the domain's log. Safe to repeat. */
  release(identity: RunIdentity, why: string): Promise<void>;
}

export type Notice = Omit<DomainEvent, "dom">;

export type ExitCause = "shutdown" | "reboot" | "crash";

export type PauseCause = "io-error" | "watchdog";

export type GuestEvent =
  | { kind: "paused"; cause?: PauseCause }
  /** `boots` if it was only paused in that it had not begun. */
  | { kind: "resumed"; boots?: boolean }
  /** It has halted, and its process waits to be ended or reset. */
  | { kind: "shutdown"; by: "guest" | "host" }
  | { kind: "panicked" }
  | { kind: "slept"; to: "memory" | "disk" }
  | { kind: "woke" }
  /** With a cause if the guest is one whose process ends when it shuts down or reboots. */
  | { kind: "exited"; cause?: ExitCause }
  /** The live definition is different now. */
  | { kind: "changed"; notices: Notice[] }
  /** Something that clients may hear of, and that changes nothing. */
  | { kind: "notice"; notice: Notice };

export interface SaveProgress {
  total: number;
  processed: number;
  remaining: number;
  /** A migration's disks, which count beside its memory, and its further figures. */
  disks?: SaveProgress;
  more?: TypedParam[];
}

export interface ConsolePort {
  /** The same for every name of one console. */
  key: string;
  open(): Duplex;
}

/** A domain that runs. A change of state is reported as an event before the method that caused it returns. */
export interface Guest {
  readonly process: ProcessIdentity;
  /** The domain's id, if clients need it to be a certain number. */
  readonly id?: number;
  /** The live definition. */
  readonly definition: DomainDefinition;
  /** What `adopt` needs beyond the definition. It is stored with the run, as JSON. */
  readonly notes?: unknown;
  /** Events from before this call are delivered by it. */
  listen(listener: (event: GuestEvent) => void): void;
  /** The event that would have led to its present state. */
  observe(): Promise<GuestEvent>;
  /** Fails if the hypervisor is frozen. A command that it was sent then would be carried out after its error. */
  requireResponsive?(): Promise<void>;
  pause(): Promise<void>;
  resume(): Promise<void>;
  reset(): Promise<void>;
  /**
   * Asks the guest's system to stop, in one of the ways that `modes` allows. If that way cannot
   * tell a reboot from a shutdown, `beforePowerButton` is awaited first.
   */
  requestStop(
    goal: "shutdown" | "reboot",
    modes: number,
    beforePowerButton: () => Promise<void>,
  ): Promise<void>;
  /** Resolves when the process is gone, or killed and stuck on storage. If `gently`, it fails instead of killing. */
  terminate(gently: boolean): Promise<void>;
  /** Lets go of it, and leaves it running. */
  detach(): void;
  saveMemory(file: UserFile, signal: AbortSignal, report: (progress: SaveProgress) => void): Promise<void>;
  /** Ends a save that an earlier service began. */
  abandonSave(): Promise<void>;
  /** `format` is libvirt's number, by default that of ELF. */
  dumpCore(file: UserFile, format?: number): Promise<void>;
  console(alias: string | undefined): ConsolePort;
  /** Plugs or pulls the cable, as the guest sees it. */
  setLink(nic: NetworkInterface, up: boolean): Promise<void>;
  /** These two ask the guest itself. */
  reportedAddresses(): Promise<GuestInterface[]>;
  reportedHostname(): Promise<string>;
  /** Through its agent: how many of its vCPUs the guest uses. */
  onlineVcpus?(): Promise<number>;
  setOnlineVcpus?(count: number): Promise<void>;

  /** The next five return soon, with less, if the guest does not answer. */
  vcpuThreads(): Promise<number[]>;
  memoryStats(): Promise<MemoryStat[]>;
  blockStats(withBacking: boolean): Promise<TypedParam[]>;
  ioThreadStats?(): Promise<TypedParam[]>;
  dirtyRateStats?(): Promise<TypedParam[]>;
  /** For one process in a cgroup: its time on each of the host's CPUs, where that is counted. */
  timePerCpu?(): bigint[] | undefined;
  /** These two are for a guest that is not one process. `thread` is one of `vcpuThreads`. */
  cpuTime?(thread?: number): CpuTime;
  memoryInUseKib?(): number;
  /** For a guest whose interfaces have no links on the host to count on. */
  traffic?(nic: NetworkInterface): { rx: Traffic; tx: Traffic };
  /** What the audit trail is to say of its start, or of a change to its limits. */
  auditNotes?(about: "start" | "limits"): { action: string; detail: string }[];
}

/** A guest whose limits can change while it runs. */
export interface TunableGuest extends Guest {
  /** The live definition's, with what they leave open filled in. */
  limitsInForce(): Limits;
  /** Makes all the changes or none. The caller updates the live definition. */
  setLimits(limits: Limits): Promise<void>;
}
