import { RecentMap } from "@virtbus/bus";

/** An object can grow, so what was learnt about its replies is believed only this long. */
const BELIEVED_MS = 10_000;
/** A first call that takes longer lets the next begin, so that one that hangs does not hold up the rest. */
const PROBE_MS = 250;
const REMEMBERED_KINDS = 8192;

/** How large the replies to each kind of request are. A burst of requests of a new kind waits for its first reply. */
export class ReplySizes {
  readonly #known = new RecentMap<{ bytes: number; until: number }>(REMEMBERED_KINDS);
  readonly #probes = new Map<string, { over: Promise<void>; end(): void }>();

  constructor(private readonly nowMs: () => number = () => performance.now()) {}

  /** The size of the largest recent reply, if there was one. */
  known(kind: string): number | undefined {
    const entry = this.#known.get(kind);
    return entry && this.nowMs() < entry.until ? entry.bytes : undefined;
  }

  /** The same, once it is known. Undefined tells the caller that its own reply will be the first. */
  async expected(kind: string): Promise<number | undefined> {
    for (let probe = this.#probes.get(kind); probe; probe = this.#probes.get(kind)) await probe.over;
    const bytes = this.known(kind);
    if (bytes === undefined) this.#probe(kind);
    return bytes;
  }

  learn(kind: string, bytes: number): void {
    if (bytes > (this.known(kind) ?? -1)) this.#known.set(kind, { bytes, until: this.nowMs() + BELIEVED_MS });
    this.#probes.get(kind)?.end();
  }

  #probe(kind: string): void {
    let release = (): void => {};
    const over = new Promise<void>((resolve) => {
      release = resolve;
    });
    const end = (): void => {
      clearTimeout(timer);
      this.#probes.delete(kind);
      release();
    };
    const timer = setTimeout(end, PROBE_MS);
    this.#probes.set(kind, { over, end });
  }
}
