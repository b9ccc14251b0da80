import type { QmpEvent } from "./commands.js";

/** So many of the repeatable events pass one by one in each period. */
export const EVENTS_PER_PERIOD = 20;
export const PERIOD_MS = 1000;

/**
 * The events that a guest can cause at will, and of which a later one says all that an earlier one did. Each has the
 * fields that tell what it is about. QEMU limits some of them itself, and which depends on its version.
 */
const REPEATABLE: Record<string, string[] | undefined> = {
  ACPI_DEVICE_OST: [],
  BALLOON_CHANGE: [],
  BLOCK_IO_ERROR: ["node-name", "operation", "action", "nospace"],
  DEVICE_TRAY_MOVED: ["id"],
  DEVICE_UNPLUG_GUEST_ERROR: ["path"],
  GUEST_CRASHLOADED: [],
  MEMORY_DEVICE_SIZE_CHANGE: ["id"],
  NIC_RX_FILTER_CHANGED: ["path"],
  RESET: [],
  RTC_CHANGE: [],
  VSERPORT_CHANGE: ["id"],
  WATCHDOG: ["action"],
};

/**
 * Every event is announced to clients, and many are stored. So of a guest's flood, only the latest event about each
 * thing passes in a period. No event overtakes another.
 */
export class EventThrottle {
  readonly #held = new Map<string, QmpEvent>();
  #count = 0;
  #period: NodeJS.Timeout | undefined;

  constructor(private readonly pass: (event: QmpEvent) => void) {}

  offer(event: QmpEvent): void {
    this.#period ??= setTimeout(() => this.#endPeriod(), PERIOD_MS).unref();
    const fields = REPEATABLE[event.event];
    if (fields && ++this.#count > EVENTS_PER_PERIOD) {
      const key = JSON.stringify([event.event, ...fields.map((field) => event.data?.[field])]);
      this.#held.delete(key);
      this.#held.set(key, event);
      return;
    }
    this.flush();
    this.pass(event);
  }

  /** Call before an answer of QEMU's is passed on, and at the end. */
  flush(): void {
    const held = [...this.#held.values()];
    this.#held.clear();
    for (const event of held) this.pass(event);
  }

  /** Forgets what is held. */
  stop(): void {
    clearTimeout(this.#period);
    this.#held.clear();
  }

  #endPeriod(): void {
    const flooded = this.#held.size > 0;
    this.flush();
    // A flood that goes on gets no new allowance.
    this.#count = flooded ? EVENTS_PER_PERIOD : 0;
    this.#period = flooded ? setTimeout(() => this.#endPeriod(), PERIOD_MS).unref() : undefined;
  }
}
