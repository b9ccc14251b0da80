import type { Logger } from "@virtbus/bus";
import { messageOf } from "@virtbus/protocol";

const FIRST_PAUSE_MS = 1000;
/** A merge that fails for lack of space costs much each time. After this it waits for the next delete, revert or restart. */
const LAST_PAUSE_MS = 3_600_000;

/** Comes back to each domain's unfinished work, with a pause that doubles. */
export class Retries {
  /** By UUID. */
  readonly #timers = new Map<string, NodeJS.Timeout>();
  #closed = false;

  /** `attempt` says whether all is done. */
  constructor(
    private readonly log: Logger,
    private readonly attempt: (uuid: string) => Promise<boolean>,
  ) {}

  schedule(uuid: string, pauseMs: number = FIRST_PAUSE_MS): void {
    if (this.#closed || pauseMs > LAST_PAUSE_MS) return;
    clearTimeout(this.#timers.get(uuid));
    this.#timers.set(uuid, setTimeout(() => void this.#run(uuid, pauseMs), pauseMs).unref());
  }

  attemptNow(uuid: string): void {
    void this.#run(uuid, 0);
  }

  close(): void {
    this.#closed = true;
    for (const timer of this.#timers.values()) clearTimeout(timer);
  }

  async #run(uuid: string, pauseMs: number): Promise<void> {
    const done = await this.attempt(uuid).catch((error: unknown) => {
      this.log.warn(`the disks of domain ${uuid} are not settled yet: ${messageOf(error)}`);
      return false;
    });
    // The attempt's own failures have asked for the shortest pause.
    clearTimeout(this.#timers.get(uuid));
    this.#timers.delete(uuid);
    if (!done) this.schedule(uuid, Math.max(FIRST_PAUSE_MS, 2 * pauseMs));
  }
}
