import { constants } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "@virtbus/bus";
import { ifMissing, isUnresponsive, type UserFile, userFiles, withDeadline } from "@virtbus/host";
import { messageOf } from "@virtbus/protocol";
import { Backlog } from "./backlog.js";
import { type Bounds, fittingLength, logFiles } from "./rotation.js";

const { O_WRONLY, O_CREAT, O_APPEND, O_NONBLOCK } = constants;

const MAX_BACKLOG_BYTES = 1024 * 1024;
/** With this much waiting for storage that works, the guest is slowed down, so that nothing is dropped. */
const CONGESTED_BYTES = 256 * 1024;
/** Storage that takes this long over one call counts as stalled, and nobody waits for it any more. */
const STALL_MS = 1000;
const FLUSH_PATIENCE_MS = 2000;
const RETRY_MS = 500;

/** A rotating log at a path that a definition names. Writing to it never waits, whatever its storage does. */
export class UserLog {
  readonly #backlog = new Backlog(MAX_BACKLOG_BYTES);
  #file: UserFile | undefined;
  #size = 0;
  /** A device or a named pipe has no size, and must never be renamed. */
  #isFile = true;
  /** The bytes that are missing at the end of the file, and that it does not tell of yet. */
  #lost = 0;
  #failing = false;
  /** When the call began that the storage has not answered yet. */
  #waitingSince: number | undefined;
  #flushing = false;
  /** The end of all the work that was asked for so far. */
  #idle: Promise<void>;

  /** `previous` is the end of an earlier writer of the same path. */
  constructor(
    readonly path: string,
    private readonly bounds: Bounds,
    private readonly log: Logger,
    previous: Promise<void> = Promise.resolve(),
  ) {
    this.#idle = previous;
  }

  get congested(): boolean {
    return this.#backlog.length >= CONGESTED_BYTES && !this.#stalled;
  }

  /** Fails if the file cannot be written. Without this, the first write opens it. */
  async open(signal: AbortSignal): Promise<void> {
    await userFiles.requireResponsive(this.path);
    await this.#inTurn(async () => {
      signal.throwIfAborted();
      await this.#opened();
    });
  }

  truncate(): Promise<void> {
    return this.#inTurn(async () => {
      if (!this.#isFile || this.#size === 0) return;
      await this.#file?.truncate();
      this.#size = 0;
    });
  }

  write(data: Buffer): void {
    this.#backlog.add(data);
    if (this.#flushing) return;
    this.#flushing = true;
    this.#waitingSince = performance.now();
    void this.#inTurn(() => this.#flush());
  }

  /** Resolves once the backlog is written and the file closed, however long that takes. */
  close(): Promise<void> {
    return this.#inTurn(() => this.#closeFile());
  }

  /** Waits for what is being written, unless the storage stalls. */
  async flushed(): Promise<void> {
    if (!this.#stalled) await withDeadline(this.#idle, FLUSH_PATIENCE_MS, () => {});
  }

  get #stalled(): boolean {
    return this.#waitingSince !== undefined && performance.now() - this.#waitingSince > STALL_MS;
  }

  async #inTurn(work: () => Promise<unknown>): Promise<void> {
    const done = this.#idle.then(work);
    this.#idle = Promise.allSettled([done]).then(() => {});
    await done;
  }

  async #flush(): Promise<void> {
    while (this.#backlog.length > 0) {
      const { data, dropped } = this.#backlog.take();
      await this.#noteLoss();
      this.#lost += (await this.#append(data)) + dropped;
      if (dropped > 0) await this.#noteLoss();
    }
    this.#flushing = false;
    this.#waitingSince = undefined;
  }

  async #noteLoss(): Promise<void> {
    if (this.#lost === 0 || !this.#isFile) return;
    const note = `\n[virtbus: ${this.#lost} bytes were dropped here, while this file could not be written]\n`;
    if ((await this.#append(Buffer.from(note))) === 0) this.#lost = 0;
  }

  /** Returns how many bytes it failed to write. */
  async #append(data: Buffer): Promise<number> {
    let rest = data;
    try {
      while (rest.length > 0) {
        const file = await this.#patiently(() => this.#opened());
        const length = this.#isFile ? fittingLength(rest, this.#size, this.bounds) : rest.length;
        if (length === 0) {
          await this.#rotate();
          continue;
        }
        const { bytesWritten } = await this.#patiently(() => file.write(rest, 0, length));
        this.#size += bytesWritten;
        rest = rest.subarray(bytesWritten);
      }
    } catch (error) {
      if (!this.#failing) this.log.error(`output for '${this.path}' is being lost: ${messageOf(error)}`);
      this.#failing = true;
      // The handle may be stale, as after a restart of its server. A pipe's reader would take a close for the end.
      if (this.#isFile) await this.#closeFile();
    }
    return rest.length;
  }

  /** Repeats a call for as long as its mount does not answer. A call that is refused for that has changed nothing. */
  async #patiently<T>(call: () => Promise<T>): Promise<T> {
    while (true) {
      try {
        const result = await call();
        this.#waitingSince = performance.now();
        return result;
      } catch (error) {
        if (!isUnresponsive(error)) throw error;
        await sleep(RETRY_MS, undefined, { ref: false });
      }
    }
  }

  async #opened(): Promise<UserFile> {
    if (this.#file) return this.#file;
    const file = await userFiles.open(this.path, O_WRONLY | O_CREAT | O_APPEND | O_NONBLOCK, 0o600);
    try {
      const stats = await file.stat();
      this.#isFile = stats.isFile();
      this.#size = stats.size;
    } catch (error) {
      await file.close();
      throw error;
    }
    this.#file = file;
    return file;
  }

  async #closeFile(): Promise<void> {
    const file = this.#file;
    this.#file = undefined;
    await file?.close().catch((error: unknown) => {
      this.log.warn(`cannot close '${this.path}': ${messageOf(error)}`);
    });
  }

  async #rotate(): Promise<void> {
    await this.#closeFile();
    const files = logFiles(this.path, this.bounds);
    for (const [index, file] of files.entries()) {
      const older = files[index - 1];
      const step = (): Promise<void> => (older ? userFiles.rename(file, older) : userFiles.unlink(file));
      await this.#patiently(step).catch(ifMissing);
    }
  }
}
