// biome-ignore lint/style/noRestrictedImports: the supervisor runs apart, and gets only paths whose mounts have just answered
import { readSync, writeSync } from "node:fs";
import { type Descriptor, hasCode, type Pty, whenReady } from "@virtbus/host";

/** What waits for a reader, beyond what the terminal itself holds. */
const BACKLOG_BYTES = 64 * 1024;
/** A terminal that has taken nothing for this long has no reader. */
const UNATTENDED_MS = 1000;
/** More than a terminal holds. */
const MAX_DRAIN_READS = 256;

const chunk = Buffer.allocUnsafe(16 * 1024);

/** The bytes that were moved, which are none if that would have had to wait. */
function unlessBusy(move: () => number): number {
  try {
    return move();
  } catch (error) {
    if (hasCode(error, "EAGAIN", "EIO")) return 0;
    throw error;
  }
}

/** Copies one way between two terminals. It waits for a slow reader, and if `lossy`, not for an absent one. */
class Pump implements Disposable {
  #pending: Buffer = Buffer.alloc(0);
  #lastTakenAt = performance.now();
  #reading: Disposable | undefined;
  #writing: Disposable | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly from: number,
    private readonly to: number,
    private readonly lossy: boolean,
    private readonly log?: Descriptor,
  ) {
    this.#advance();
  }

  /** False if there was nothing. */
  read(): boolean {
    const data = chunk.subarray(
      0,
      unlessBusy(() => readSync(this.from, chunk)),
    );
    const { log } = this;
    if (log && data.length > 0) unlessBusy(() => writeSync(log.fd, data));
    if (this.#pending.length === 0) this.#lastTakenAt = performance.now();
    const kept = this.#unattended ? this.#pending.subarray(-BACKLOG_BYTES) : this.#pending;
    this.#pending = Buffer.concat([kept, data]);
    this.#advance();
    return data.length > 0;
  }

  [Symbol.dispose](): void {
    this.#reading?.[Symbol.dispose]();
    this.#writing?.[Symbol.dispose]();
    clearTimeout(this.#timer);
  }

  get #unattended(): boolean {
    return this.lossy && performance.now() - this.#lastTakenAt >= UNATTENDED_MS;
  }

  #advance(): void {
    const taken = this.#pending.length > 0 ? unlessBusy(() => writeSync(this.to, this.#pending)) : 0;
    if (taken > 0) this.#lastTakenAt = performance.now();
    this.#pending = this.#pending.subarray(taken);
    if (this.#pending.length > 0) {
      this.#writing ??= whenReady(this.to, "writable", () => {
        this.#writing = undefined;
        this.#advance();
      });
    }
    clearTimeout(this.#timer);
    if (this.#pending.length < BACKLOG_BYTES || this.#unattended) {
      this.#reading ??= whenReady(this.from, "readable", () => {
        this.#reading = undefined;
        this.read();
      });
    } else if (this.lossy) this.#timer = setTimeout(() => this.#advance(), UNATTENDED_MS);
  }
}

/**
 * Joins a terminal in a container to one on the host, which clients open as they do a virtual
 * machine's. A container never waits long for a console that nobody reads.
 */
export class ConsoleRelay implements Disposable {
  readonly path: string;
  readonly #output: Pump;
  readonly #input: Pump;

  constructor(inside: Pty, outside: Pty, log: Descriptor | undefined) {
    outside.makeRaw();
    this.path = `/dev/pts/${outside.number}`;
    this.#output = new Pump(inside.master.fd, outside.master.fd, true, log);
    this.#input = new Pump(outside.master.fd, inside.master.fd, false);
  }

  /** Takes what a container that has ended wrote last. */
  drain(): void {
    for (let reads = 0; reads < MAX_DRAIN_READS && this.#output.read(); reads++);
  }

  [Symbol.dispose](): void {
    this.#output[Symbol.dispose]();
    this.#input[Symbol.dispose]();
  }
}
