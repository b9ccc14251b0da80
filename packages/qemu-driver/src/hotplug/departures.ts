import { EventEmitter, once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";

/** As libvirt waits. A guest may take longer, or never let go. */
const PATIENCE_MS = 5000;
const POLL_MS = 50;

/** QEMU's word of the devices that a guest has let go of. One without an id goes by its path. */
export class Departures {
  /** Those that nobody has dealt with yet. */
  readonly gone: Set<string> = new Set();
  onGone: () => void = () => {};
  readonly #answers = new EventEmitter();

  deleted(id: string | undefined, path: string): void {
    // The parts of a device are reported too.
    if (id || /^\/machine\/unattached\/[^/]+$/.test(path)) {
      this.gone.add(id ?? path);
      this.onGone();
    }
    for (const name of [id, path]) if (name) this.#answers.emit(`about ${name}`, "gone");
  }

  refused(id: string | undefined, path: string): void {
    for (const name of [id, path]) if (name) this.#answers.emit(`about ${name}`, "refused");
  }

  /** Makes the request, and waits a while for the guest's answer. `isGone` finds out where QEMU may not tell. */
  async ask(
    name: string,
    request: () => Promise<unknown>,
    isGone?: () => Promise<boolean>,
  ): Promise<"gone" | "refused" | "pending"> {
    const stop = new AbortController();
    const answer = once(this.#answers, `about ${name}`, { signal: stop.signal }).then(
      ([word]) => (word === "gone" ? "gone" : "refused"),
      () => "pending" as const,
    );
    let timer: NodeJS.Timeout | undefined;
    try {
      await request();
      timer = setTimeout(() => stop.abort(), PATIENCE_MS);
      while (isGone && (await Promise.race([answer, sleep(POLL_MS)])) === undefined)
        if (await isGone()) return "gone";
      return await answer;
    } finally {
      clearTimeout(timer);
      stop.abort();
    }
  }
}
