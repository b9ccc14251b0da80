import type { FileHandle } from "node:fs/promises";
import { type Readable, Writable } from "node:stream";
import { finished } from "node:stream/promises";
import { lengthOf, punchHole, systemError } from "@virtbus/host";
import { type Extent, ExtentReader, VirtError, virtError } from "@virtbus/protocol";
import type { Span } from "../pools/backend.js";
import { CHUNK_BYTES, overwrite, writeAll } from "./spans.js";

const WRITEBACK_BYTES = 16 * CHUNK_BYTES;

/** Writes extents one after another. */
class ExtentWriter {
  #position: number;
  #sinceWriteback = 0;
  #writeback: Promise<void> | undefined;
  #failure: unknown;

  constructor(
    private readonly file: FileHandle,
    private readonly span: Span,
  ) {
    this.#position = span.start;
  }

  async write(extents: Extent[]): Promise<void> {
    const data: Buffer[] = [];
    for (const extent of extents) {
      if (typeof extent !== "number") data.push(extent);
      else {
        await this.#data(data.splice(0));
        await this.#hole(this.#advance(extent));
      }
    }
    await this.#data(data);
  }

  /** After this the file can be closed. */
  async settle(): Promise<void> {
    await this.#writeback;
  }

  async sync(): Promise<void> {
    await Promise.all([this.file.sync(), this.settle()]);
    if (this.#failure) throw this.#failure;
  }

  #advance(bytes: number): Span {
    const [start, end] = [this.#position, this.#position + bytes];
    if (end > this.span.end)
      throw virtError(
        "INVALID_ARG",
        `more was sent than the ${this.span.end - this.span.start} bytes announced`,
      );
    if (!Number.isSafeInteger(end)) throw virtError("OVERFLOW", `a volume cannot have ${end} bytes`);
    this.#position = end;
    return { start, end };
  }

  async #data(pieces: Buffer[]): Promise<void> {
    if (pieces.length === 0) return;
    const { start, end } = this.#advance(pieces.reduce((sum, piece) => sum + piece.length, 0));
    await writeAll(this.file, pieces, start);
    this.#sinceWriteback += end - start;
    if (this.#sinceWriteback < WRITEBACK_BYTES || this.#writeback) return;
    this.#sinceWriteback = 0;
    // The disk works while more arrives, so little is left for the end. The kernel reports a failure only once.
    this.#writeback = this.file
      .datasync()
      .catch((error: unknown) => {
        this.#failure ??= error;
      })
      .finally(() => {
        this.#writeback = undefined;
      });
  }

  /** What was there before must not show through. */
  async #hole({ start, end }: Span): Promise<void> {
    const length = await lengthOf(this.file.fd);
    const old = { start, end: Math.min(end, length) };
    if (old.start < old.end && !(await punchHole(this.file.fd, start, old.end - start))) {
      const zeros = Buffer.alloc(Math.min(CHUNK_BYTES, old.end - start));
      await overwrite(this.file, old, () => zeros);
    }
    if (end > length && end > start) await this.file.truncate(end);
  }
}

/** Resolves when the stream has ended and all of it is on disk. However it ends, the file is no longer in use. */
export async function receiveInto(
  file: FileHandle,
  path: string,
  span: Span,
  stream: Readable,
  sparse: boolean,
): Promise<void> {
  const writer = new ExtentWriter(file, span);
  const reader = new ExtentReader();
  let writing: Promise<unknown> = Promise.resolve();
  // What arrives during one write goes out together in the next, without being copied.
  const sink = new Writable({
    highWaterMark: 4 * CHUNK_BYTES,
    writev(chunks: { chunk: Buffer }[], done) {
      const write = async (): Promise<void> =>
        writer.write(chunks.flatMap(({ chunk }) => (sparse ? reader.push(chunk) : [chunk])));
      writing = write().then(() => done(), done);
    },
  });
  try {
    await Promise.all([finished(stream, { writable: false }), finished(stream.pipe(sink))]);
    if (!reader.complete)
      throw virtError("INVALID_ARG", "the sparse stream ended in the middle of an extent");
    await writer.sync();
  } catch (error) {
    throw error instanceof VirtError ? error : systemError(`cannot write to '${path}'`, error);
  } finally {
    sink.destroy();
    await writing;
    await writer.settle();
  }
}
