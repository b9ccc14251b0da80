// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { constants, openSync, readSync } from "node:fs";
import { Socket } from "node:net";
import type { Logger } from "@virtbus/bus";
import { hasCode } from "@virtbus/host";
import { messageOf } from "@virtbus/protocol";
import type { LogWriter } from "./library.js";

const TAIL_BYTES = 4096;
/** Far more than a pipe holds. It bounds the draining of one whose writer never lets up. */
const MAX_DRAIN_BYTES = 4 * 1024 * 1024;
/** After this much, the rest of the process gets its turn. */
const BYTES_PER_TURN = 64 * 1024;
const CONGESTION_POLL_MS = 2;

/** Copies one named pipe to its logs. It reads on when one cannot be written, so that never holds up a guest. */
export class Intake {
  /** The last bytes that came. */
  tail: Buffer = Buffer.alloc(0);
  /** Whether a process had the pipe open for writing when we came to it. */
  readonly hadWriter: boolean;
  readonly #fd: number;
  readonly #pipe: Socket;
  #failing = false;
  #bytesThisTurn = 0;

  constructor(
    path: string,
    private readonly writers: LogWriter[],
    private readonly log: Logger,
  ) {
    this.#fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    this.hadWriter = this.#drain();
    this.#pipe = new Socket({ fd: this.#fd, readable: true, writable: false });
    this.#pipe.on("data", (data: Buffer) => {
      this.#take(data);
      this.#pace(data.length);
    });
    this.#pipe.on("error", (error) => log.warn(`cannot read ${path}: ${error.message}`));
  }

  /** Takes what is still in the pipe first. */
  close(): void {
    if (!this.#pipe.destroyed) {
      // What a paused stream has read ahead comes out as data events.
      while (this.#pipe.readableLength > 0) this.#pipe.read();
      this.#drain();
    }
    this.#pipe.destroy();
    for (const writer of this.writers) writer.close();
  }

  async flushed(): Promise<void> {
    await Promise.all(this.writers.map((writer) => writer.flushed?.()));
  }

  #pace(bytes: number): void {
    this.#bytesThisTurn += bytes;
    if (this.#bytesThisTurn < BYTES_PER_TURN) return;
    this.#bytesThisTurn = 0;
    this.#pipe.pause();
    setImmediate(() => this.#resumeWhenWritable());
  }

  #resumeWhenWritable(): void {
    if (this.#pipe.destroyed) return;
    if (this.writers.some((writer) => writer.isCongested?.()))
      setTimeout(() => this.#resumeWhenWritable(), CONGESTION_POLL_MS);
    else this.#pipe.resume();
  }

  /** Returns whether more may come. */
  #drain(): boolean {
    try {
      for (let total = 0; total < MAX_DRAIN_BYTES; ) {
        const buffer = Buffer.allocUnsafe(64 * 1024);
        const length = readSync(this.#fd, buffer);
        if (length === 0) return false;
        this.#take(buffer.subarray(0, length));
        total += length;
      }
    } catch (error) {
      if (!hasCode(error, "EAGAIN")) throw error;
    }
    return true;
  }

  #take(data: Buffer): void {
    this.tail = Buffer.concat([this.tail, data.subarray(-TAIL_BYTES)]).subarray(-TAIL_BYTES);
    for (const writer of this.writers) {
      try {
        writer.write(data);
      } catch (error) {
        if (!this.#failing) this.log.error(`a guest's output is being lost: ${messageOf(error)}`);
        this.#failing = true;
      }
    }
  }
}
