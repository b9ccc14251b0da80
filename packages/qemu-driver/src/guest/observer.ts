import type { Channel } from "@virtbus/conf";
import type { GuestEvent, PauseCause } from "@virtbus/lifecycle";
import { AgentReason, AgentState } from "@virtbus/protocol";
import { thresholdNotice } from "../block/threshold.js";
import { chardevId } from "../command-line/devices/character.js";
import { driveId } from "../command-line/devices/disk.js";
import type { QmpEvent } from "../qmp/commands.js";
import type { QemuGuest } from "./guest.js";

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

/** Turns what QEMU says into the lifecycle's events, and keeps the live definition in step with it. */
export class Observer {
  /** What QEMU's next STOP is due to, if not to a plain pause. */
  #stopCause: "halt" | PauseCause | undefined;

  constructor(
    private readonly guest: QemuGuest,
    private readonly emit: (event: GuestEvent) => void,
    private readonly agent: { channel(): Channel | undefined; disconnect(): void },
  ) {}

  async observe(): Promise<GuestEvent> {
    const { channels, balloon } = this.guest.definition.devices;
    const chardevs = await this.guest.monitor.execute("query-chardev");
    for (const channel of channels) {
      this.#onChannel(
        channel,
        chardevs.find(({ label }) => label === chardevId(channel))?.["frontend-open"] ?? false,
      );
    }
    if (balloon?.alias) this.#onBalloon((await this.guest.monitor.execute("query-balloon")).actual);
    const { status } = await this.guest.monitor.execute("query-status");
    await this.guest.ioErrors.adopt(status);
    return OBSERVATIONS[status] ?? { kind: "paused" };
  }

  translate({ event, data, timestamp }: QmpEvent): void {
    const monitor = {
      event,
      seconds: BigInt(timestamp.seconds),
      micros: timestamp.microseconds,
      details: data && JSON.stringify(data),
    };
    this.emit({ kind: "notice", notice: { monitor } });
    switch (event) {
      case "STOP":
        if (this.#stopCause !== "halt" && (this.#stopCause || !this.guest.notes.held))
          this.emit({ kind: "paused", cause: this.#stopCause });
        this.#stopCause = undefined;
        break;
      case "RESUME":
        this.#stopCause = undefined;
        if (!this.guest.notes.held && !this.guest.ioErrors.hidesResume) this.emit({ kind: "resumed" });
        break;
      case "BLOCK_IO_ERROR":
        if (data?.action === "stop") this.#stopCause = "io-error";
        this.guest.ioErrors.onError(data);
        break;
      case "BLOCK_WRITE_THRESHOLD":
        for (const notice of thresholdNotice(this.guest.definition, data))
          this.emit({ kind: "notice", notice });
        break;
      case "JOB_STATUS_CHANGE":
        if (["ready", "pending", "concluded"].includes(String(data?.status))) this.guest.onJobChange();
        break;
      case "DEVICE_DELETED":
        this.guest.departures.deleted(idIn(data), String(data?.path));
        break;
      case "DEVICE_UNPLUG_GUEST_ERROR":
        this.guest.departures.refused(idIn(data), String(data?.path));
        this.emit({ kind: "notice", notice: { deviceRemovalFailed: { alias: idIn(data) ?? "" } } });
        break;
      case "DEVICE_TRAY_MOVED":
        this.#onTray(String(data?.id), data?.["tray-open"] === true);
        break;
      case "WATCHDOG":
        if (data?.action === "pause") this.#stopCause = "watchdog";
        this.emit({
          kind: "notice",
          notice: { watchdog: { action: WATCHDOG_ACTIONS.indexOf(String(data?.action)) } },
        });
        break;
      case "SHUTDOWN":
        this.#halted({ kind: "shutdown", by: data?.guest ? "guest" : "host" });
        if (data?.guest) this.guest.power.emit("down");
        break;
      case "SUSPEND":
      case "SUSPEND_DISK":
        this.agent.disconnect();
        this.emit({ kind: "slept", to: event === "SUSPEND" ? "memory" : "disk" });
        this.guest.power.emit("down");
        break;
      case "WAKEUP":
        this.emit({ kind: "woke" });
        break;
      case "GUEST_PANICKED":
        this.#halted({ kind: "panicked" });
        break;
      case "RESET":
        this.agent.disconnect();
        this.emit({ kind: "notice", notice: { reboot: {} } });
        break;
      case "RTC_CHANGE":
        this.emit({
          kind: "notice",
          notice: { rtcChange: { offset: BigInt(Number(data?.offset)) } },
        });
        break;
      case "BALLOON_CHANGE":
        this.#onBalloon(Number(data?.actual));
        break;
      case "VSERPORT_CHANGE":
        this.#onChannel(
          this.guest.definition.devices.channels.find(({ alias }) => alias === data?.id),
          data?.open === true,
        );
        break;
    }
  }

  #halted(event: GuestEvent): void {
    this.#stopCause = "halt";
    this.agent.disconnect();
    this.emit(event);
  }

  #onTray(id: string, open: boolean): void {
    const disk = this.guest.definition.devices.disks.find((one) => driveId(one) === id);
    if (!disk?.alias) return;
    disk.target.tray = open ? "open" : undefined;
    this.emit({ kind: "changed", notices: [{ trayChange: { alias: disk.alias, closed: !open } }] });
  }

  #onBalloon(bytes: number): void {
    const kib = Math.ceil(bytes / 1024);
    if (kib === this.guest.definition.currentMemory.kib) return;
    this.guest.definition.currentMemory.kib = kib;
    this.emit({ kind: "changed", notices: [{ balloonChange: { actualKib: BigInt(kib) } }] });
  }

  #onChannel(channel: Channel | undefined, open: boolean): void {
    const state = open ? "connected" : "disconnected";
    if (channel?.target.type !== "virtio" || channel.target.state === state) return;
    channel.target.state = state;
    const isAgent = channel === this.agent.channel();
    if (isAgent && !open) this.agent.disconnect();
    const agentLifecycle = {
      state: open ? AgentState.CONNECTED : AgentState.DISCONNECTED,
      reason: AgentReason.CHANNEL,
    };
    this.emit({ kind: "changed", notices: isAgent ? [{ agentLifecycle }] : [] });
  }
}
