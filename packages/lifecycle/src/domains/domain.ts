import type { Duplex } from "node:stream";
import { type DomainDefinition, domainXml } from "@virtbus/conf";
import {
  AffectFlag,
  type DomainRecord,
  type DomainRef,
  DomainState,
  hasFlag,
  type ListedDomain,
  ShutoffReason,
  virtError,
} from "@virtbus/protocol";
import { Entry } from "../registry.js";
import type { History } from "./history.js";
import type { Guest, RunIdentity, SaveProgress } from "./hypervisor.js";
import { type RunStatus, type StoredDefinition, storedForm } from "./records.js";

/** What `virsh domjobinfo` shows, and `domjobabort` ends. */
export interface DomainJob {
  /** A JobOperation. */
  operation: number;
  /** In milliseconds since the epoch, as a backup outlives the service. */
  startedAt: number;
  progress: SaveProgress;
  abort: AbortController;
  /** Brings `progress` up to date, for a job that does not report by itself. */
  refresh?(): Promise<void>;
  /** For a job during which the guest can be suspended, though it holds the queue. */
  suspend?(): Promise<void>;
  /** Why it can no longer be aborted. */
  irrevocable?: string;
}

export interface FinishedJob {
  operation: number;
  /** A JobType. */
  outcome: number;
  elapsedMs: number;
  progress: SaveProgress;
  error?: string;
}

/** How a run ends: a ShutoffReason, and the StoppedDetail of its event. */
export interface Ending {
  reason: number;
  detail: number;
  /** For the domain's log. */
  word: string;
  /** Saved memory may go on from here, and so still counts on the guest's DHCP leases. */
  keepsLeases?: boolean;
}

/** A domain from its start to its stop. */
export class Run<G extends Guest = Guest> {
  /** The live definition as it was last published. */
  live: StoredDefinition;
  /** The reason and event detail for the pause or resume that we are causing. */
  expected: { reason: number; detail: number } | undefined;
  /** Set by whoever ends the run. A process that exits without it has crashed. */
  ending: Ending | undefined;
  /** Set when the process has exited. Resolves when all that it held is given back. */
  cleanup: Promise<void> | undefined;
  job: DomainJob | undefined;
  /** It is migrating here, and must not run until its source has let go. */
  incoming = false;
  readonly consoles: Map<string, Duplex> = new Map();

  constructor(
    readonly identity: RunIdentity,
    readonly guest: G,
    readonly status: RunStatus,
  ) {
    this.live = storedForm(guest.definition);
  }

  /** A guest that sleeps can be neither paused nor resumed, and would wake if its memory were saved. */
  requireAwake(): void {
    if (this.status.state === DomainState.PM_SUSPENDED)
      throw virtError("OPERATION_INVALID", "domain is pmsuspended");
  }

  /** Call after a change to the guest's definition. */
  refresh(): void {
    this.live = storedForm(this.guest.definition);
  }
}

export class Domain<G extends Guest = Guest> extends Entry {
  /** Undefined for a transient domain. */
  config: StoredDefinition | undefined;
  run: Run<G> | undefined;
  /** Present during a start. */
  starting: AbortController | undefined;
  autostart = false;
  managedSave = false;
  shutoffReason: number = ShutoffReason.UNKNOWN;
  /** The last job, until its figures are read. */
  finishedJob: FinishedJob | undefined;

  constructor(
    name: string,
    uuid: string,
    private readonly history: () => Pick<History, "counts"> | undefined = () => undefined,
  ) {
    super(name, uuid);
  }

  override get exists(): boolean {
    return this.config !== undefined || this.run !== undefined;
  }

  get ref(): DomainRef {
    return { name: this.name, uuid: this.uuid, id: this.run?.status.id ?? -1 };
  }

  get state(): { state: number; reason: number } {
    return this.run?.status ?? { state: DomainState.SHUTOFF, reason: this.shutoffReason };
  }

  /** The live definition if there is one. */
  get current(): StoredDefinition {
    const current = this.run?.live ?? this.config;
    if (!current) throw virtError("NO_DOMAIN", `no domain with matching uuid '${this.uuid}' (${this.name})`);
    return current;
  }

  get listed(): ListedDomain {
    const { autostart, managedSave } = this;
    const { snapshots = 0, checkpoints = 0 } = this.history()?.counts(this.uuid) ?? {};
    return {
      ...{ state: this.state.state, persistent: this.config !== undefined, autostart, managedSave },
      ...{ hasSnapshots: snapshots > 0, hasCheckpoints: checkpoints > 0 },
    };
  }

  get record(): DomainRecord {
    const { current, config, run } = this;
    return {
      ...this.listed,
      dom: this.ref,
      reason: this.state.reason,
      updated: run?.status.updated ?? false,
      osType: current.osType,
      maxMemoryKib: BigInt(current.maxMemoryKib),
      memoryKib: BigInt(current.memoryKib),
      vcpus: current.vcpus,
      xml: current.publicXml ?? current.xml,
      inactiveXml: run && (config?.publicXml ?? config?.xml),
      incoming: run?.incoming || undefined,
      hasSecrets: (current.publicXml ?? config?.publicXml) !== undefined,
    };
  }

  requireRun(): Run<G> {
    if (!this.run || this.run.cleanup) throw virtError("OPERATION_INVALID", "domain is not running");
    return this.run;
  }

  /** `action` completes "cannot ... transient domain". */
  requireConfig(action: string): StoredDefinition {
    if (!this.config) throw virtError("OPERATION_INVALID", `cannot ${action} transient domain`);
    return this.config;
  }

  /** What libvirt's --live, --config and --current select. */
  affected(flags: number): { run?: Run<G>; config?: StoredDefinition } {
    const [live, config] = [hasFlag(flags, AffectFlag.LIVE), hasFlag(flags, AffectFlag.CONFIG)];
    if (!live && !config) return this.run ? { run: this.run } : { config: this.config };
    if (config && !this.config) {
      throw virtError("OPERATION_INVALID", "transient domains do not have any persistent config");
    }
    return { run: live ? this.requireRun() : undefined, config: config ? this.config : undefined };
  }

  /** The one definition that a read with those flags is about. */
  selected(flags: number): StoredDefinition {
    const { run, config } = this.affected(flags);
    if (run && config)
      throw virtError(
        "INVALID_ARG",
        "Flags 'VIR_DOMAIN_AFFECT_LIVE' and 'VIR_DOMAIN_AFFECT_CONFIG' are mutually exclusive",
      );
    return config ?? this.current;
  }
}

/** A copy that the caller may change. */
export function parsed(stored: StoredDefinition): DomainDefinition {
  return domainXml.parseStored(stored.xml);
}
