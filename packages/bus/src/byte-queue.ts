const SMALLEST_BLOCK = 1024;
const LARGEST_BLOCK = 64 * 1024;

/**
 * Bytes that wait, copied into blocks. A list of the pieces as they came could take hundreds of times their size,
 * since the sender chooses how small they are.
 */
export class ByteQueue {
  #full: Buffer[] = [];
  #block: Buffer | undefined;
  #used = 0;
  #length = 0;

  get length(): number {
    return this.#length;
  }

  push(piece: Uint8Array): void {
    this.#length += piece.length;
    if (this.#block && this.#used + piece.length > this.#block.length) this.#seal();
    if (piece.length >= LARGEST_BLOCK / 4) {
      this.#seal();
      this.#full.push(Buffer.from(piece.buffer, piece.byteOffset, piece.length));
      return;
    }
    this.#block ??= Buffer.allocUnsafe(Math.min(SMALLEST_BLOCK + this.#length, LARGEST_BLOCK));
    this.#block.set(piece, this.#used);
    this.#used += piece.length;
  }

  /** Empties the queue. */
  takeBlocks(): Buffer[] {
    this.#seal();
    const blocks = this.#full;
    this.#full = [];
    this.#length = 0;
    return blocks;
  }

  /** Empties the queue. */
  take(): Buffer {
    return Buffer.concat(this.takeBlocks());
  }

  #seal(): void {
    if (!this.#block) return;
    const filled = this.#block.subarray(0, this.#used);
    // A block that is mostly empty is not kept for the sake of a few bytes.
    this.#full.push(this.#used < this.#block.length / 2 ? Buffer.from(filled) : filled);
    this.#block = undefined;
    this.#used = 0;
  }
}
