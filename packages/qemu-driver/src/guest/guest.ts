import { EventEmitter } from "node:events";
import type { Socket } from "node:net";
import {
  AGENT_CHANNEL,
  type Channel,
  type DomainDefinition,
  type Limits,
  type NetworkInterface,
} from "@virtbus/conf";
import type { ProcessIdentity, WatchedProcess } from "@virtbus/host";
import {
  type ConsolePort,
  consolePort,
  EventRelay,
  type GuestEvent,
  killGuest,
  type PauseCause,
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
import { thresholdNotice } from "../block/threshold.js";
import { chardevId } from "../command-line/devices/character.js";
import { driveId } from "../command-line/devices/disk.js";
import { Departures } from "../hotplug/departures.js";
import { vcpuThreadsIn } from "../hotplug/vcpus.js";
import type { QmpEvent } from "../qmp/commands.js";
import { Monitor } from "../qmp/monitor.js";
import { GuestLimits } from "../tuning/guest-limits.js";
import { ioThreadStats } from "../tuning/io-threads.js";
import { dirtyRateStats } from "./dirty-rate.js";
import { IoErrors } from "./io-errors.js";
import { abandonSave, dumpCore, saveMemory } from "./memory-transfer.js";
import { type Notes, notesFor } from "./notes.js";
import { blockStats, memoryStats } from "./usage.js";

/** By QEMU's run state. Every other one is some kind of pause. */
const OBSERVATIONS: Record<string, GuestEvent> = {
  running: { kind: "resumed" },
  suspended: { kind: "slept", to: "memory" },
  shutdown: { kind: "shutdown", by: "guest" },
  "guest-panicked": { kind: "panicked" },
  "io-error": { kind: "paused", cause: "io-error" },
  watchdog: { kind: "paused", cause: "watchdog" },
};

/** In the order of libvirt's numbers. */
const WATCHDOG_ACTIONS = ["none", "pause", "reset", "poweroff", "shutdown", "debug", "inject-nmi"];

const idIn = (data: QmpEvent["data"]): string | undefined =>
  typeof data?.device === "string" ? data.device : undefined;

/** A running QEMU. */
export class QemuGuest implements TunableGuest {
  readonly monitor: Monitor;
  readonly notes: Notes;
  readonly ioErrors: IoErrors;
  /** Is called when a job of QEMU's has something new to say. */
  onJobChange: () => void = () => {};
  readonly limits: GuestLimits = new GuestLimits(this);
  readonly departures: Departures = new Departures();
  /** "down" says that the guest has gone to sleep or powered off. */
  readonly power: EventEmitter<{ down: [] }> = new EventEmitter();
  /** With the channel that it talks on, since that can be unplugged. */
  #contact: { channel: Channel; agent: Agent } | undefined;
  readonly #events = new EventRelay();
  /** What QEMU's next STOP is due to, if not to a plain pause. */
  #stopCause: "halt" | PauseCause | undefined;

  constructor(
    readonly definition: DomainDefinition,
    private readonly watched: WatchedProcess,
    monitorSocket: Socket,
    /** The folder of this run's sockets. */
    readonly directory: string,
    notes?: unknown,
  ) {
    this.monitor = new Monitor(monitorSocket, (event) => this.#translate(event));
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

  async observe(): Promise<GuestEvent> {
    const { channels, balloon } = this.definition.devices;
    const chardevs = await this.monitor.execute("query-chardev");
    for (const channel of channels) {
      this.#onChannel(
        channel,
        chardevs.find(({ label }) => label === chardevId(channel))?.["frontend-open"] ?? false,
      );
    }
    if (balloon?.alias) this.#onBalloon((await this.monitor.execute("query-balloon")).actual);
    const { status } = await this.monitor.execute("query-status");
    await this.ioErrors.adopt(status);
    return OBSERVATIONS[status] ?? { kind: "paused" };
  }

  async pause(): Promise<void> {
    if (this.ioErrors.retrying) this.ioErrors.giveUp();
    await this.monitor.execute("stop");
  }

  async resume(): Promise<void> {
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
    this.watched.signal("SIGTERM");
    // A process that someone has stopped would not see it.
    this.watched.signal("SIGCONT");
    if (await this.watched.exitsWithin(TERM_PATIENCE_MS)) return this.monitor.closed;
    if (gently)
      throw virtError("OPERATION_FAILED", `QEMU (process ${this.process.pid}) did not end when asked to`);
    await this.kill();
  }

  kill(): Promise<void> {
    return killGuest(this.watched);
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

  saveMemory(fd: number, signal: AbortSignal, report: (progress: SaveProgress) => void): Promise<void> {
    return saveMemory(this.monitor, fd, signal, report);
  }

  abandonSave(): Promise<void> {
    return abandonSave(this.monitor);
  }

  dumpCore(fd: number, format?: number): Promise<void> {
    return dumpCore(this.monitor, fd, format);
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

  #translate({ event, data, timestamp }: QmpEvent): void {
    const monitor = {
      event,
      seconds: BigInt(timestamp.seconds),
      micros: timestamp.microseconds,
      details: data && JSON.stringify(data),
    };
    this.#events.emit({ kind: "notice", notice: { monitor } });
    switch (event) {
      case "STOP":
        if (this.#stopCause !== "halt" && (this.#stopCause || !this.notes.held))
          this.#events.emit({ kind: "paused", cause: this.#stopCause });
        this.#stopCause = undefined;
        break;
      case "RESUME":
        this.#stopCause = undefined;
        if (!this.notes.held && !this.ioErrors.hidesResume) this.#events.emit({ kind: "resumed" });
        break;
      case "BLOCK_IO_ERROR":
        if (data?.action === "stop") this.#stopCause = "io-error";
        this.ioErrors.onError(data);
        break;
      case "BLOCK_WRITE_THRESHOLD":
        for (const notice of thresholdNotice(this.definition, data))
          this.#events.emit({ kind: "notice", notice });
        break;
      case "JOB_STATUS_CHANGE":
        if (["ready", "pending", "concluded"].includes(String(data?.status))) this.onJobChange();
        break;
      case "DEVICE_DELETED":
        this.departures.deleted(idIn(data), String(data?.path));
        break;
      case "DEVICE_UNPLUG_GUEST_ERROR":
        this.departures.refused(idIn(data), String(data?.path));
        this.#events.emit({ kind: "notice", notice: { deviceRemovalFailed: { alias: idIn(data) ?? "" } } });
        break;
      case "DEVICE_TRAY_MOVED":
        this.#onTray(String(data?.id), data?.["tray-open"] === true);
        break;
      case "WATCHDOG":
        if (data?.action === "pause") this.#stopCause = "watchdog";
        this.#events.emit({
          kind: "notice",
          notice: { watchdog: { action: WATCHDOG_ACTIONS.indexOf(String(data?.action)) } },
        });
        break;
      case "SHUTDOWN":
        this.#halted({ kind: "shutdown", by: data?.guest ? "guest" : "host" });
        if (data?.guest) this.power.emit("down");
        break;
      case "SUSPEND":
      case "SUSPEND_DISK":
        this.#agent?.disconnect();
        this.#events.emit({ kind: "slept", to: event === "SUSPEND" ? "memory" : "disk" });
        this.power.emit("down");
        break;
      case "WAKEUP":
        this.#events.emit({ kind: "woke" });
        break;
      case "GUEST_PANICKED":
        this.#halted({ kind: "panicked" });
        break;
      case "RESET":
        this.#agent?.disconnect();
        this.#events.emit({ kind: "notice", notice: { reboot: {} } });
        break;
      case "RTC_CHANGE":
        this.#events.emit({
          kind: "notice",
          notice: { rtcChange: { offset: BigInt(Number(data?.offset)) } },
        });
        break;
      case "BALLOON_CHANGE":
        this.#onBalloon(Number(data?.actual));
        break;
      case "VSERPORT_CHANGE":
        this.#onChannel(
          this.definition.devices.channels.find(({ alias }) => alias === data?.id),
          data?.open === true,
        );
        break;
    }
  }

  #halted(event: GuestEvent): void {
    this.#stopCause = "halt";
    this.#agent?.disconnect();
    this.#events.emit(event);
  }

  #onTray(id: string, open: boolean): void {
    const disk = this.definition.devices.disks.find((one) => driveId(one) === id);
    if (!disk?.alias) return;
    disk.target.tray = open ? "open" : undefined;
    this.#events.emit({ kind: "changed", notices: [{ trayChange: { alias: disk.alias, closed: !open } }] });
  }

  #onBalloon(bytes: number): void {
    const kib = Math.ceil(bytes / 1024);
    if (kib === this.definition.currentMemory.kib) return;
    this.definition.currentMemory.kib = kib;
    this.#events.emit({ kind: "changed", notices: [{ balloonChange: { actualKib: BigInt(kib) } }] });
  }

  #onChannel(channel: Channel | undefined, open: boolean): void {
    const state = open ? "connected" : "disconnected";
    if (channel?.target.type !== "virtio" || channel.target.state === state) return;
    channel.target.state = state;
    const isAgent = channel === this.#agentChannel;
    if (isAgent && !open) this.#agent?.disconnect();
    const agentLifecycle = {
      state: open ? AgentState.CONNECTED : AgentState.DISCONNECTED,
      reason: AgentReason.CHANNEL,
    };
    this.#events.emit({ kind: "changed", notices: isAgent ? [{ agentLifecycle }] : [] });
  }
}
