// biome-ignore lint/style/noRestrictedImports: only /proc and /sys
import { statSync } from "node:fs";
import { constants, hostname } from "node:os";
import type { DomainDefinition, Limits, NetworkInterface } from "@virtbus/conf";
import {
  type Cgroup,
  type CgroupLimits,
  type CpuTime,
  cgroupCpuTime,
  cgroupMemory,
  changeLimits,
  identify,
  Namespace,
  type ProcessIdentity,
  procFile,
  run,
  WatchedProcess,
} from "@virtbus/host";
import {
  type ConsolePort,
  consolePort,
  EventRelay,
  type ExitCause,
  type GuestEvent,
  killGuest,
  TERM_PATIENCE_MS,
  type TunableGuest,
} from "@virtbus/lifecycle";
import {
  hasFlag,
  isVirtError,
  type MemoryStat,
  ShutdownFlag,
  type TypedParam,
  virtError,
} from "@virtbus/protocol";
import { refreshMeminfo } from "../meminfo.js";
import { guestLinkName } from "../plan/links.js";
import type { End, RunFolder } from "../run-folder.js";
import { type AuditNote, limitNotes, startNotes } from "./audit.js";
import { openGate } from "./gate.js";
import { requestRunlevel } from "./initctl.js";
import { cgroupLimits, memoryLimitKib } from "./limits.js";
import { blockStats, memoryStats } from "./usage.js";

/** BusyBox's init takes SIGTERM for a reboot. For this long after a request to shut down, a reboot counts as that. */
const SHUTDOWN_WINDOW_MS = 60_000;

/** The kernel ends an init that reboots with SIGHUP, and one that halts with SIGINT. */
export function causeOf(end: End | undefined): ExitCause | undefined {
  if (!end) return undefined;
  if (end.signal === constants.signals.SIGHUP) return "reboot";
  return end.signal === 0 || end.signal === constants.signals.SIGINT ? "shutdown" : "crash";
}

function lacks(what: string): Promise<never> {
  return Promise.reject(virtError("OPERATION_UNSUPPORTED", `a container has no ${what}`));
}

/** A running container. Its process is its init. */
export class Container implements TunableGuest {
  readonly #events = new EventRelay();
  /** Undefined until init is let through runc's gate. */
  #begun: Promise<void> | undefined;
  #shutdownAskedAt = Number.NEGATIVE_INFINITY;

  constructor(
    readonly definition: DomainDefinition,
    private readonly init: WatchedProcess,
    private readonly folder: RunFolder,
    private readonly cgroup: Cgroup,
    begun: boolean,
    /** The limits that its cgroup has, if that is known. */
    private applied?: CgroupLimits,
  ) {
    this.#begun = begun ? Promise.resolve() : undefined;
    void init.exited.then(async () => {
      const [end] = await Promise.allSettled([folder.end(), this.#begun]);
      const cause = end.status === "fulfilled" ? causeOf(end.value) : undefined;
      const asked = performance.now() - this.#shutdownAskedAt < SHUTDOWN_WINDOW_MS;
      this.#events.emit({ kind: "exited", cause: asked && cause !== "crash" ? "shutdown" : cause });
    });
  }

  get process(): ProcessIdentity {
    return this.init.identity;
  }

  /** libvirt's client finds a container's cgroups through the process that has its id. */
  get id(): number {
    return this.process.pid;
  }

  listen(listener: (event: GuestEvent) => void): void {
    this.#events.listen(listener);
  }

  async observe(): Promise<GuestEvent> {
    return { kind: this.#begun && !this.cgroup.frozen ? "resumed" : "paused" };
  }

  async pause(): Promise<void> {
    if (this.#begun) await this.cgroup.freeze();
    this.#events.emit({ kind: "paused" });
  }

  async resume(): Promise<void> {
    const boots = !this.#begun;
    this.cgroup.thaw();
    this.#begun ??= openGate(this.folder, this.init, this.definition.devices.emulator ?? "runc");
    await this.#begun;
    this.#events.emit({ kind: "resumed", boots });
  }

  async requestStop(goal: "shutdown" | "reboot", modes: number): Promise<void> {
    const allows = (mode: number): boolean => modes === ShutdownFlag.DEFAULT || hasFlag(modes, mode);
    const unheard = (error: unknown): false => {
      if (!allows(ShutdownFlag.SIGNAL) || !isVirtError(error, "OPERATION_TIMEOUT")) throw error;
      return false;
    };
    const level = goal === "reboot" ? "6" : "0";
    const heard = allows(ShutdownFlag.INITCTL) && (await requestRunlevel(this.id, level).catch(unheard));
    if (!heard && !allows(ShutdownFlag.SIGNAL))
      throw virtError("OPERATION_UNSUPPORTED", "Container does not provide an initctl pipe");
    this.#shutdownAskedAt = goal === "shutdown" ? performance.now() : Number.NEGATIVE_INFINITY;
    if (!heard) this.init.signal(goal === "reboot" ? "SIGHUP" : "SIGTERM");
  }

  async terminate(gently: boolean): Promise<void> {
    this.init.signal(gently ? "SIGTERM" : "SIGKILL");
    if (!gently) {
      this.cgroup.kill();
      // One that is stuck on storage has no end to tell of yet.
      if (!(await killGuest(this.init))) return;
    } else {
      this.cgroup.thaw();
      if (!(await this.init.exitsWithin(TERM_PATIENCE_MS))) {
        if (this.#begun) this.#events.emit({ kind: "resumed" });
        throw virtError("OPERATION_FAILED", `init (process ${this.id}) did not end when asked to`);
      }
    }
    await this.folder.end();
  }

  detach(): void {
    this.#events.detach();
    this.init.release();
  }

  /** `pid` is as the container sees it. */
  signal(pid: number, signal: number): void {
    const depth = (hostPid: number): string[] =>
      procFile(`${hostPid}/status`)
        ?.match(/^NSpid:\s*(.*)/m)?.[1]
        ?.split(/\s+/) ?? [];
    const level = depth(this.id).length - 1;
    const isIt = (hostPid: number): boolean => depth(hostPid)[level] === String(pid);
    const identity = this.cgroup.processes().filter(isIt).map(identify)[0];
    const target = identity && WatchedProcess.of(identity);
    if (!target) throw virtError("INVALID_ARG", `the container has no process ${pid}`);
    target.signal(signal);
    target.release();
  }

  console(alias: string | undefined): ConsolePort {
    return consolePort(this.definition.devices, alias);
  }

  async setLink(nic: NetworkInterface, up: boolean): Promise<void> {
    using network = Namespace.of(this.id, "net");
    await network.visit(() => run("ip", ["link", "set", "dev", guestLinkName(nic), up ? "up" : "down"]));
  }

  async reportedHostname(): Promise<string> {
    using names = Namespace.of(this.id, "uts");
    return names.visit(hostname);
  }

  limitsInForce(): Limits {
    const { memoryTuning, cpuTuning } = this.definition;
    return {
      ...this.definition,
      memoryTuning: { ...memoryTuning, hard: { unit: "KiB", kib: memoryLimitKib(this.definition) } },
      cpuTuning: {
        shares:
          cpuTuning?.shares ||
          Number(this.cgroup.read(this.cgroup.version === 1 ? "cpu.shares" : "cpu.weight") ?? 0),
        period: cpuTuning?.period || 100_000,
        quota: cpuTuning?.quota || -1,
      },
    };
  }

  async setLimits(limits: Limits): Promise<void> {
    const wanted = await cgroupLimits({ ...this.definition, ...limits });
    this.applied ??= await cgroupLimits(this.definition);
    changeLimits(this.cgroup, this.applied, wanted);
    this.applied = wanted;
    refreshMeminfo(this.folder.meminfo, this.cgroup);
  }

  cpuTime(): CpuTime {
    return cgroupCpuTime(this.cgroup);
  }

  memoryInUseKib(): number {
    return Math.ceil(cgroupMemory(this.cgroup).used / 1024);
  }

  async memoryStats(): Promise<MemoryStat[]> {
    return memoryStats(this.cgroup, this.definition);
  }

  async blockStats(): Promise<TypedParam[]> {
    return blockStats(this.cgroup, this.definition, this.folder.deviceRules());
  }

  async vcpuThreads(): Promise<number[]> {
    return [];
  }

  auditNotes(about: "start" | "limits"): AuditNote[] {
    if (about === "limits") return limitNotes(this.limitsInForce());
    const pidNamespace = statSync(`/proc/${this.id}/ns/pid`, { throwIfNoEntry: false })?.ino;
    return startNotes(this.definition, this.limitsInForce(), {
      pid: this.id,
      pidNamespace,
      cgroup: this.cgroup.path,
    });
  }

  readonly reset = (): Promise<never> => lacks("reset button");
  readonly saveMemory = (): Promise<never> => lacks("memory image");
  readonly abandonSave = this.saveMemory;
  readonly dumpCore = this.saveMemory;
  readonly reportedAddresses = (): Promise<never> => lacks("agent: ask for its leases or the ARP table");
}
