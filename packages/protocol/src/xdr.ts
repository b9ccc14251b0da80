import { isUtf8 } from "node:buffer";
import { type VirtError, virtError } from "./errors.js";

export const MAX_STRING_BYTES: number = 4 * 1024 * 1024;

const SHORT_TEXT = 64;

const padded = (length: number): number => (length + 3) & ~3;
const malformed = (why: string): VirtError => virtError("RPC", `Unable to decode message payload: ${why}`);

/** Reads RFC 4506 values from a buffer, and never past its end. */
export class XdrReader {
  #offset = 0;
  #items = 0;

  constructor(
    private readonly buffer: Buffer,
    /** For all arrays together. */
    private readonly maxItems: number = Number.POSITIVE_INFINITY,
  ) {}

  get remaining(): number {
    return this.buffer.length - this.#offset;
  }

  int32(): number {
    return this.buffer.readInt32BE(this.#take(4));
  }

  uint32(): number {
    return this.buffer.readUInt32BE(this.#take(4));
  }

  int64(): bigint {
    return this.buffer.readBigInt64BE(this.#take(8));
  }

  uint64(): bigint {
    return this.buffer.readBigUInt64BE(this.#take(8));
  }

  double(): number {
    return this.buffer.readDoubleBE(this.#take(8));
  }

  /** The length of an array. It is checked first, so a false one cannot make us allocate. */
  count(): number {
    const count = this.uint32();
    if (count * 4 > this.remaining) throw malformed(`an array of ${count} does not fit in the message`);
    this.#items += count;
    if (this.#items > this.maxItems)
      throw virtError("INVALID_ARG", `the lists of a call can have ${this.maxItems} items in all`);
    return count;
  }

  fixed(length: number): Buffer {
    if (length > this.remaining) throw malformed("the message ends too early");
    const start = this.#take(padded(length));
    return this.buffer.subarray(start, start + length);
  }

  bytes(): Buffer {
    return this.fixed(this.uint32());
  }

  string(): string {
    const bytes = this.bytes();
    if (bytes.length > MAX_STRING_BYTES) throw malformed("a string is longer than 4 MiB");
    // Replacing bad bytes would quietly turn one name or path into another.
    if (bytes.includes(0) || !isUtf8(bytes)) throw virtError("INVALID_ARG", "text must be UTF-8 without NUL");
    return bytes.toString();
  }

  #take(length: number): number {
    if (length > this.remaining) throw malformed("the message ends too early");
    this.#offset += length;
    return this.#offset - length;
  }
}

/** Writes RFC 4506 values into a buffer that grows. */
export class XdrWriter {
  #buffer: Buffer = Buffer.allocUnsafe(256);
  #length = 0;

  int32(value: number): void {
    this.#reserve(4);
    this.#length = this.#buffer.writeInt32BE(value, this.#length);
  }

  uint32(value: number): void {
    this.#reserve(4);
    this.#length = this.#buffer.writeUInt32BE(value, this.#length);
  }

  int64(value: bigint): void {
    this.#reserve(8);
    this.#length = this.#buffer.writeBigInt64BE(value, this.#length);
  }

  uint64(value: bigint): void {
    this.#reserve(8);
    this.#length = this.#buffer.writeBigUInt64BE(value, this.#length);
  }

  double(value: number): void {
    this.#reserve(8);
    this.#length = this.#buffer.writeDoubleBE(value, this.#length);
  }

  fixed(bytes: Uint8Array): void {
    this.#reserve(padded(bytes.length));
    this.#buffer.set(bytes, this.#length);
    this.#pad(bytes.length);
  }

  bytes(bytes: Uint8Array): void {
    this.uint32(bytes.length);
    this.fixed(bytes);
  }

  string(text: string): void {
    if (text.length <= SHORT_TEXT && this.#shortAscii(text)) return;
    const length = Buffer.byteLength(text);
    if (length > MAX_STRING_BYTES) {
      throw virtError("OVERFLOW", `a text of ${length} bytes is more than the 4 MiB that clients accept`);
    }
    this.uint32(length);
    this.#reserve(padded(length));
    this.#buffer.write(text, this.#length);
    this.#pad(length);
  }

  finish(): Buffer {
    return this.#buffer.subarray(0, this.#length);
  }

  /** Two calls into Node cost more than copying a name here. False, with nothing written, if it is not ASCII. */
  #shortAscii(text: string): boolean {
    this.#reserve(4 + padded(text.length));
    const [buffer, start] = [this.#buffer, this.#length + 4];
    for (let at = 0; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code > 0x7f) return false;
      buffer[start + at] = code;
    }
    this.uint32(text.length);
    this.#pad(text.length);
    return true;
  }

  #pad(written: number): void {
    const end = this.#length + padded(written);
    for (let at = this.#length + written; at < end; at++) this.#buffer[at] = 0;
    this.#length = end;
  }

  #reserve(length: number): void {
    if (this.#length + length <= this.#buffer.length) return;
    const larger = Buffer.allocUnsafe(Math.max(this.#buffer.length * 2, this.#length + length + 64));
    this.#buffer.copy(larger, 0, 0, this.#length);
    this.#buffer = larger;
  }
}
