import type { Duplex } from "node:stream";
import {
  type AnyCall,
  type Extent,
  ExtentReader,
  extentHeader,
  hasFlag,
  MAX_DATA_BYTES,
  StorageVolumes,
  TransferFlag,
  VirtError,
  virtError,
} from "@virtbus/protocol";
import {
  decodeHole,
  encodeError,
  encodeHole,
  encodePacket,
  encodeStreamData,
  encodeStreamHeader,
  type Header,
  type Packet,
  PacketType,
  Status,
} from "./packet.js";

export interface StreamLine {
  /** False if the client is behind, in which case `resume` is called when it has caught up. */
  send(packet: Buffer, data?: Buffer): boolean;
  /** `full` or the relay's end has changed. */
  changed(): void;
}

const TRANSFERS: AnyCall[] = [StorageVolumes.storageVolUpload, StorageVolumes.storageVolDownload];

/** Whether the stream that a request opens has holes, and so crosses the bus as extents. */
export function isSparse(call: AnyCall, request: object): boolean {
  return (
    TRANSFERS.includes(call) && "flags" in request && hasFlag(Number(request.flags), TransferFlag.SPARSE)
  );
}

/** Joins a libvirt stream to the bus stream of the call that opened it. Each side's pace holds the other back. */
export class StreamRelay {
  /** The client has finished, and waits for our word that all was taken. */
  #finishing = false;
  #over = false;
  readonly #extents = new ExtentReader();

  constructor(
    private readonly call: Header,
    private readonly stream: Duplex,
    private readonly line: StreamLine,
    private readonly sparse: boolean = false,
  ) {
    stream.on("data", (data: Buffer) =>
      this.#orFail(() => {
        for (const extent of sparse ? this.#extents.push(data) : [data]) this.#forward(extent);
      }),
    );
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
      if (this.sparse) this.#orFail(() => this.#take(decodeHole(body)));
      else this.stream.destroy(virtError("OPERATION_UNSUPPORTED", "this stream is not sparse"));
    } else if (header.status === Status.CONTINUE) {
      if (body.length > 0) this.#take(body);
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

  #take(extent: Extent): void {
    if (this.#finishing) return;
    if (this.sparse) this.stream.write(extentHeader(extent));
    if (typeof extent !== "number") this.stream.write(extent);
  }

  #forward(extent: Extent): void {
    if (this.#finishing || this.#over) return;
    if (typeof extent === "number") {
      if (!this.line.send(encodeHole(this.call, extent))) this.stream.pause();
      return;
    }
    for (let at = 0; at < extent.length; at += MAX_DATA_BYTES) {
      const data = extent.subarray(at, at + MAX_DATA_BYTES);
      if (!this.line.send(encodeStreamHeader(this.call, data.length), data)) this.stream.pause();
    }
  }

  #orFail(step: () => void): void {
    try {
      step();
    } catch (error) {
      this.stream.destroy(VirtError.from(error));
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
