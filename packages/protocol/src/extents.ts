/**
 * A sparse stream on the bus is a run of extents. Each opens with a big-endian 64-bit length whose
 * top bit marks a hole. The bytes of an extent that is not a hole follow.
 */
import { virtError } from "./errors.js";

/** Data, or the length of a hole. */
export type Extent = Buffer | number;

const HEADER_BYTES = 8;
const HOLE = 1n << 63n;

export function extentHeader(extent: Extent): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  header.writeBigUInt64BE(typeof extent === "number" ? BigInt(extent) | HOLE : BigInt(extent.length));
  return header;
}

/** Turns a sparse stream's chunks back into extents. Data comes out in the pieces that it arrives in. */
export class ExtentReader {
  #header: Buffer = Buffer.alloc(0);
  #dataToCome = 0;

  /** False in the middle of an extent. */
  get complete(): boolean {
    return this.#header.length === 0 && this.#dataToCome === 0;
  }

  push(chunk: Buffer): Extent[] {
    const extents: Extent[] = [];
    for (let at = 0; at < chunk.length; ) {
      const piece = chunk.subarray(at, at + (this.#dataToCome || HEADER_BYTES - this.#header.length));
      at += piece.length;
      if (this.#dataToCome > 0) {
        this.#dataToCome -= piece.length;
        extents.push(piece);
        continue;
      }
      this.#header = Buffer.concat([this.#header, piece]);
      if (this.#header.length < HEADER_BYTES) break;
      const word = this.#header.readBigUInt64BE();
      const length = Number(word & ~HOLE);
      if (!Number.isSafeInteger(length)) throw virtError("OVERFLOW", `an extent cannot have ${length} bytes`);
      this.#header = Buffer.alloc(0);
      if (word >= HOLE) extents.push(length);
      else this.#dataToCome = length;
    }
    return extents;
  }
}

/** The most of a stream that every release of libvirt takes in one packet. */
export const MAX_DATA_BYTES = 262_120;
