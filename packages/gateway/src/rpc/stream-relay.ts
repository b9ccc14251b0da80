import type { Duplex } from "node:stream";
import { virtError } from "@virtbus/protocol";
import {
  encodeError,
  encodePacket,
  encodeStreamData,
  type Header,
  type Packet,
  PacketType,
  Status,
} from "./packet.js";

/** The most that every release of libvirt takes in one packet. */
const MAX_DATA_BYTES = 262_120;

export interface StreamLine {
  /** False if the client is behind, in which case `resume` is called when it has caught up. */
  send(packet: Buffer): boolean;
  /** `full` or the relay's end has changed. */
  changed(): void;
}

/** Joins a libvirt stream to the bus stream of the call that opened it. Each side's pace holds the other back. */
export class StreamRelay {
  /** The client has finished, and waits for our word that all was taken. */
  #finishing = false;
  #over = false;

  constructor(
    private readonly call: Header,
    private readonly stream: Duplex,
    private readonly line: StreamLine,
  ) {
    stream.on("data", (data: Buffer) => this.#forward(data));
    stream.on("drain", () => line.changed());
    stream.once("end", () =>
      this.#finishing ? this.#confirm() : line.send(encodeStreamData(call, Buffer.alloc(0))),
    );
    stream.once("error", (error) => this.#fail(error));
    if (stream.errored) this.#fail(stream.errored);
  }

  get over(): boolean {
    return this.#over;
  }

  /** The service is not keeping up with the client. */
  get full(): boolean {
    return !this.#over && this.stream.writableNeedDrain;
  }

  receive({ header, body }: Packet): void {
    if (header.type === PacketType.HOLE) {
      this.stream.destroy(virtError("OPERATION_UNSUPPORTED", "this stream is not sparse"));
    } else if (header.status === Status.CONTINUE) {
      if (!this.#finishing && body.length > 0) this.stream.write(body);
    } else if (header.status === Status.OK) {
      this.#finishing = true;
      this.stream.end().resume();
      if (this.stream.readableEnded) this.#confirm();
    } else {
      // The client aborts, and waits for our word that it has.
      this.close();
      this.#confirm();
    }
  }

  resume(): void {
    this.stream.resume();
  }

  close(): void {
    this.#over = true;
    this.stream.destroy();
  }

  #forward(data: Buffer): void {
    for (let at = 0; at < data.length && !this.#finishing && !this.#over; at += MAX_DATA_BYTES) {
      if (!this.line.send(encodeStreamData(this.call, data.subarray(at, at + MAX_DATA_BYTES))))
        this.stream.pause();
    }
  }

  #confirm(): void {
    this.#over = true;
    this.line.send(encodePacket({ ...this.call, type: PacketType.STREAM, status: Status.OK }));
    this.line.changed();
  }

  #fail(error: unknown): void {
    if (this.#over) return;
    this.close();
    this.line.send(encodeError(this.call, PacketType.STREAM, error));
    this.line.changed();
  }
}
