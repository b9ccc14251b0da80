const FIRST_CAPACITY = 1024;

/** Output that waits to be written. It keeps the oldest bytes, and counts those that find no room. */
export class Backlog {
  // One buffer, because a serial port sends a byte at a time, and a list of those would take far more memory.
  #buffer = Buffer.alloc(0);
  #length = 0;
  #dropped = 0;

  constructor(private readonly maxBytes: number) {}

  get length(): number {
    return this.#length;
  }

  add(data: Buffer): void {
    const kept = Math.min(data.length, this.maxBytes - this.#length);
    const needed = this.#length + kept;
    if (needed > this.#buffer.length) {
      const capacity = Math.min(Math.max(2 * needed, FIRST_CAPACITY), this.maxBytes);
      const larger = Buffer.allocUnsafe(capacity);
      this.#buffer.copy(larger, 0, 0, this.#length);
      this.#buffer = larger;
    }
    this.#length += data.copy(this.#buffer, this.#length, 0, kept);
    this.#dropped += data.length - kept;
  }

  /** Empties it. The dropped bytes came after `data`. */
  take(): { data: Buffer; dropped: number } {
    const taken = { data: this.#buffer.subarray(0, this.#length), dropped: this.#dropped };
    this.#buffer = Buffer.alloc(0);
    this.#length = 0;
    this.#dropped = 0;
    return taken;
  }
}
