import { EventEmitter } from "node:events";
import type { Socket } from "node:net";
import {
  AGENT_CHANNEL,
  type Channel,
  type DomainDefinition,
  type Limits,
  type NetworkInterface,
} from "@virtbus/conf";
import { cgroupCpuTime, type ProcessIdentity, type UserFile, type WatchedProcess } from "@virtbus/host";
import {
  type ConsolePort,
  consolePort,
  EventRelay,
  type GuestEvent,
  killGuest,
  type SaveProgress,
  TERM_PATIENCE_MS,
  type TunableGuest,
} from "@virtbus/lifecycle";
import {
  AgentReason,
  AgentState,
  type GuestInterface,
  hasFlag,
  type MemoryStat,
  ShutdownFlag,
  type TypedParam,
  virtError,
} from "@virtbus/protocol";
import { Agent } from "../agent/agent.js";
import { reportedAddresses, reportedHostname } from "../agent/reports.js";
import { onlineVcpus, setOnlineVcpus } from "../agent/vcpus.js";
import { Departures } from "../hotplug/departures.js";
import { vcpuThreadsIn } from "../hotplug/vcpus.js";
import { cgroupOf } from "../launch/run-folder.js";
import { Monitor } from "../qmp/monitor.js";
import { GuestLimits } from "../tuning/guest-limits.js";
import { ioThreadStats } from "../tuning/io-threads.js";
import { dirtyRateStats } from "./dirty-rate.js";
import { IoErrors } from "./io-errors.js";
import { abandonSave, dumpCore, saveMemory } from "./memory-transfer.js";
import { type Notes, notesFor, unstoredPivot } from "./notes.js";
import { Observer } from "./observer.js";
import { blockStats, memoryStats } from "./usage.js";

/** A running QEMU. */
export class QemuGuest implements TunableGuest {
  readonly monitor: Monitor;
  readonly notes: Notes;
  readonly ioErrors: IoErrors;
  /** Is called when a job of QEMU's has something new to say. */
  onJobChange: () => void = () => {};
  /** Saves what would be lost with the process. It does not fail, and has a deadline. */
  beforeTerminate: () => Promise<void> = async () => {};
  readonly limits: GuestLimits = new GuestLimits(this);
  readonly departures: Departures = new Departures();
  /** "down" says that the guest has gone to sleep or powered off. */
  readonly power: EventEmitter<{ down: [] }> = new EventEmitter();
  /** With the channel that it talks on, since that can be unplugged. */
  #contact: { channel: Channel; agent: Agent } | undefined;
  readonly #events = new EventRelay();
  readonly #observer = new Observer(this, (event) => this.#events.emit(event), {
    channel: () => this.#agentChannel,
    disconnect: () => this.#agent?.disconnect(),
  });

  constructor(
    readonly definition: DomainDefinition,
    private readonly watched: WatchedProcess,
    monitorSocket: Socket,
    /** The folder of this run's sockets. */
    readonly directory: string,
    notes?: unknown,
  ) {
    this.monitor = new Monitor(monitorSocket, (event) => this.#observer.translate(event));
    this.notes = notesFor(definition, notes);
    this.ioErrors = new IoErrors(this.monitor, definition, this.notes, (event) => this.#events.emit(event));
    // The monitor's end is awaited too, so that a last SHUTDOWN is read before the exit is reported.
    void Promise.all([watched.exited, this.monitor.closed]).then(() => {
      this.#agent?.disconnect();
      this.ioErrors.stop();
      this.#events.emit({ kind: "exited" });
    });
  }

  get process(): ProcessIdentity {
    return this.watched.identity;
  }

  get #agentChannel(): Channel | undefined {
    return this.definition.devices.channels.find(
      ({ type, target }) => type === "unix" && target.name === AGENT_CHANNEL,
    );
  }

  get #agent(): Agent | undefined {
    const channel = this.#agentChannel;
    if (channel !== this.#contact?.channel) {
      this.#contact?.agent.disconnect();
      this.#contact = channel && {
        channel,
        agent: new Agent(
          channel.source?.path ?? "",
          () => channel.target.state === "connected",
          () => this.notes.agentTimeoutMs,
        ),
      };
    }
    return this.#contact?.agent;
  }

  get agent(): Agent {
    if (!this.#agent) throw virtError("ARGUMENT_UNSUPPORTED", "QEMU guest agent is not configured");
    return this.#agent;
  }

  /** Reports what libvirt reports of a new guest before anything else. */
  noteStart(): void {
    if (!this.#agent) return;
    const agentLifecycle = { state: AgentState.DISCONNECTED, reason: AgentReason.DOMAIN_STARTED };
    this.#events.putFirst({ kind: "notice", notice: { agentLifecycle } });
  }

  listen(listener: (event: GuestEvent) => void): void {
    this.#events.listen(listener);
  }

  observe(): Promise<GuestEvent> {
    return this.#observer.observe();
  }

  async requireResponsive(): Promise<void> {
    await this.monitor.execute("query-status");
  }

  async pause(): Promise<void> {
    if (this.ioErrors.retrying) this.ioErrors.giveUp();
    await this.monitor.execute("stop");
  }

  async resume(): Promise<void> {
    const pivot = unstoredPivot(this.notes);
    if (pivot)
      throw virtError(
        "OPERATION_INVALID",
        `the pivot of disk '${pivot.disk}' is not stored yet. The log says why`,
      );
    const isRunning = this.ioErrors.hidesResume;
    this.ioErrors.reset();
    if (isRunning) this.#events.emit({ kind: "resumed" });
    await this.monitor.execute("cont");
  }

  async reset(): Promise<void> {
    await this.monitor.execute("system_reset");
  }

  async requestStop(
    goal: "shutdown" | "reboot",
    modes: number,
    beforePowerButton: () => Promise<void>,
  ): Promise<void> {
    const allows = (mode: number): boolean => modes === ShutdownFlag.DEFAULT || hasFlag(modes, mode);
    try {
      if (allows(ShutdownFlag.AGENT))
        return await this.agent.depart("guest-shutdown", {
          mode: goal === "reboot" ? "reboot" : "powerdown",
        });
    } catch (error) {
      if (!allows(ShutdownFlag.ACPI)) throw error;
    }
    await beforePowerButton();
    await this.monitor.execute("system_powerdown");
  }

  async terminate(gently: boolean): Promise<void> {
    await this.beforeTerminate();
    this.watched.signal("SIGTERM");
    // A process that someone has stopped would not see it.
    this.watched.signal("SIGCONT");
    if (await this.watched.exitsWithin(TERM_PATIENCE_MS)) return this.monitor.closed;
    if (gently)
      throw virtError("OPERATION_FAILED", `QEMU (process ${this.process.pid}) did not end when asked to`);
    await this.kill();
  }

  async kill(): Promise<void> {
    if (await killGuest(this.watched)) return;
    // A QEMU that is stuck on storage keeps its sockets open, and calls would wait on them.
    this.monitor.close();
    this.#agent?.disconnect();
    this.ioErrors.stop();
  }

  detach(): void {
    this.#events.detach();
    this.ioErrors.stop();
    this.onJobChange = () => {};
    this.departures.onGone = () => {};
    this.#agent?.disconnect();
    this.monitor.close();
    this.watched.release();
  }

  saveMemory(file: UserFile, signal: AbortSignal, report: (progress: SaveProgress) => void): Promise<void> {
    return saveMemory(this.monitor, file, signal, report);
  }

  abandonSave(): Promise<void> {
    return abandonSave(this.monitor);
  }

  dumpCore(file: UserFile, format?: number): Promise<void> {
    return dumpCore(this.monitor, file, format);
  }

  limitsInForce(): Limits {
    return this.limits.inForce();
  }

  async setLimits(limits: Limits): Promise<void> {
    const { currentMemory, devices } = this.definition;
    const { kib } = limits.currentMemory;
    if (kib === currentMemory.kib) await this.limits.change(limits);
    else if (devices.balloon?.alias) await this.monitor.execute("balloon", { value: kib * 1024 });
    else
      throw virtError(
        "OPERATION_INVALID",
        "Unable to change memory of active domain without the balloon device and guest OS balloon driver",
      );
  }

  onlineVcpus(): Promise<number> {
    return onlineVcpus(this.agent);
  }

  setOnlineVcpus(count: number): Promise<void> {
    return setOnlineVcpus(this.agent, count);
  }

  console(alias: string | undefined): ConsolePort {
    return consolePort(this.definition.devices, alias);
  }

  async setLink({ alias }: NetworkInterface, up: boolean): Promise<void> {
    await this.monitor.execute("set_link", { name: alias, up });
  }

  reportedAddresses(): Promise<GuestInterface[]> {
    return reportedAddresses(this.agent);
  }

  reportedHostname(): Promise<string> {
    return reportedHostname(this.agent);
  }

  async vcpuThreads(): Promise<number[]> {
    return vcpuThreadsIn((await this.monitor.glance("query-cpus-fast")) ?? []);
  }

  timePerCpu(): bigint[] | undefined {
    const cgroup = cgroupOf(this.directory);
    return cgroup && cgroupCpuTime(cgroup).perCpu;
  }

  memoryStats(): Promise<MemoryStat[]> {
    return memoryStats(this.monitor, this.definition, this.process.pid);
  }

  blockStats(withBacking: boolean): Promise<TypedParam[]> {
    return blockStats(this.monitor, this.definition, withBacking);
  }

  ioThreadStats(): Promise<TypedParam[]> {
    return ioThreadStats(this);
  }

  dirtyRateStats(): Promise<TypedParam[]> {
    return dirtyRateStats(this);
  }
}
