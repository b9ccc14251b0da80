import { Duplex } from "node:stream";
import { codecOf, type StreamFrame, VirtError, virtError } from "@virtbus/protocol";
import { ByteQueue } from "./byte-queue.js";
import { prepareForBulk } from "./side-channel.js";
import { PULSE_MS, SILENT_PULSES } from "./subjects.js";
import type { Delivery, Transport } from "./transport.js";

const frames = codecOf("StreamFrame");

/** How far a writer may run ahead of its reader. */
export const STREAM_WINDOW: number = 2 * 1024 * 1024;
const FRAME_BYTES = 256 * 1024;
/** Node keeps each piece that waits by itself, and a console's pieces can be single bytes. */
const BUFFER_BYTES = 16 * 1024;

type Done = (error?: Error | null) => void;

/**
 * A byte stream between two ends of the bus, with back-pressure. It fails, and never skips bytes,
 * when frames are lost or the other end dies.
 */
export class BusStream extends Duplex {
  readonly #inbox: string;
  readonly #outbox: string;
  readonly #unsubscribe: () => void;
  readonly #pulse: NodeJS.Timeout;
  /** What came since the reader fell behind. Undefined while it keeps up. */
  #unread: ByteQueue | undefined;
  #sent = 0;
  #received = 0;
  #theirWindow = STREAM_WINDOW;
  #ourWindow = STREAM_WINDOW;
  #waiting: { data: Buffer; done: Done } | undefined;
  #heard = false;
  #silentPulses = 0;
  #endsToCome = 2;
  #detached = false;
  #socket: Duplex | undefined;
  /** Where the other side's bytes end, while some are still on their way through the socket. */
  #endAt: number | undefined;

  constructor(
    private readonly transport: Transport,
    subject: string,
    side: "caller" | "server",
    /** The caller's end, if that is not under `subject` too. */
    back: string = subject,
  ) {
    super({ highWaterMark: BUFFER_BYTES });
    const ends = { caller: `${back}.caller`, server: `${subject}.server` };
    this.#inbox = ends[side];
    this.#outbox = ends[side === "caller" ? "server" : "caller"];
    this.#unsubscribe = transport.subscribe(this.#inbox, (delivery) => this.#receive(delivery));
    this.#pulse = setInterval(() => this.#checkPulse(), PULSE_MS).unref();
    // The other end can fail before anyone here listens. The error stays in `errored`.
    this.on("error", () => {});
  }

  /** Moves the bytes to a side channel, before the first is written. The end, a failure and the pulse stay on the bus. */
  carryOn(socket: Duplex): void {
    this.#socket = socket;
    prepareForBulk(socket);
    socket.on("data", (data: Buffer) => {
      this.#received += data.length;
      if (!this.push(data)) socket.pause();
      this.#endIfWhole();
    });
    socket.once("end", () => this.#endIfWhole()).once("close", () => this.#endIfWhole());
    if (this.destroyed) socket.destroy();
    else socket.resume();
  }

  override _read(): void {
    if (this.#socket) {
      this.#socket.resume();
      return;
    }
    this.#passOnUnread();
    if (this.#unread || this.#ourWindow - this.#received > STREAM_WINDOW / 2) return;
    this.#ourWindow = this.#received + STREAM_WINDOW;
    this.#send({});
  }

  override _write(data: Buffer, _encoding: string, done: Done): void {
    if (this.#socket) {
      this.#sent += data.length;
      // A write fails when the other side has gone, and the bus is about to say why.
      this.#socket.write(data, (error) => error || done());
    } else {
      this.#waiting = { data, done };
      this.#sendWaiting();
    }
  }

  override _final(done: Done): void {
    this.#send({ end: true });
    this.#countEnd();
    done();
  }

  override _destroy(error: Error | null, done: Done): void {
    const { code, origin, message } = VirtError.from(
      error ?? virtError("OPERATION_ABORTED", "stream was closed"),
    );
    this.#send({ abort: { code, origin, message } });
    this.#detach();
    this.#socket?.destroy();
    done(error);
  }

  #sendWaiting(): void {
    const waiting = this.#waiting;
    if (!waiting) return;
    while (waiting.data.length > 0 && this.#sent < this.#theirWindow) {
      const data = waiting.data.subarray(0, Math.min(FRAME_BYTES, this.#theirWindow - this.#sent));
      this.#send({ data });
      this.#sent += data.length;
      waiting.data = waiting.data.subarray(data.length);
    }
    if (waiting.data.length > 0) return;
    this.#waiting = undefined;
    waiting.done();
  }

  #send(content: Pick<StreamFrame, "data" | "end" | "abort">, replyTo?: string): void {
    if (this.#detached) return;
    const frame = {
      offset: BigInt(this.#sent),
      window: BigInt(this.#ourWindow),
      aside: this.#socket && true,
      ...content,
    };
    this.transport.publish(this.#outbox, frames.encode(frame), replyTo);
  }

  #receive({ payload, unheard }: Delivery): void {
    if (unheard) {
      if (this.#heard) this.#fail("the other end of the stream is gone");
      return;
    }
    const { offset, window, data, end, abort, aside } = frames.decode(payload);
    this.#heard = true;
    this.#silentPulses = 0;
    if (abort) {
      this.#detach();
      this.destroy(new VirtError(abort.code, abort.message, abort.origin));
    } else if (aside || this.#socket) {
      if (!end) return;
      this.#endAt = Number(offset);
      this.#countEnd();
      this.#endIfWhole();
    } else if (Number(offset) !== this.#received) {
      this.#fail("part of the stream was lost on the bus");
    } else {
      this.#theirWindow = Number(window);
      this.#received += data?.length ?? 0;
      if (data) this.#passOn(data);
      if (end) {
        this.#countEnd();
        for (const block of this.#unread?.takeBlocks() ?? []) this.push(block);
        this.push(null);
      }
      this.#sendWaiting();
    }
  }

  #passOn(data: Uint8Array): void {
    if (this.#unread) this.#unread.push(data);
    else if (!this.push(data)) this.#unread = new ByteQueue();
  }

  #passOnUnread(): void {
    const blocks = this.#unread?.takeBlocks() ?? [];
    this.#unread = undefined;
    for (const block of blocks) this.#passOn(block);
  }

  #endIfWhole(): void {
    if (this.#endAt === this.#received) {
      this.#endAt = undefined;
      this.push(null);
    } else if (this.#endAt !== undefined && this.#socket?.readable === false) {
      this.#fail("part of the stream was lost on its socket");
    }
  }

  #checkPulse(): void {
    if (++this.#silentPulses > SILENT_PULSES) this.#fail("the other end of the stream fell silent");
    // With a reply subject, the server tells us at once if nobody listens any more.
    else this.#send({}, this.#inbox);
  }

  #fail(why: string): void {
    this.destroy(virtError("OPERATION_FAILED", why));
  }

  #countEnd(): void {
    if (--this.#endsToCome === 0) this.#detach();
  }

  #detach(): void {
    this.#detached = true;
    clearInterval(this.#pulse);
    this.#unsubscribe();
  }
}
