import type { FileHandle } from "node:fs/promises";
import { type Readable, Writable } from "node:stream";
import { finished } from "node:stream/promises";
import { beginWriteback, lengthOf, punchHole, systemError } from "@virtbus/host";
import { type Extent, ExtentReader, VirtError, virtError } from "@virtbus/protocol";
import type { Span } from "../pools/backend.js";
import { CHUNK_BYTES, overwrite, writeAll } from "./spans.js";

const WRITEBACK_BYTES = 16 * CHUNK_BYTES;

/** Writes extents one after another. */
class ExtentWriter {
  #position: number;
  #sinceWriteback = 0;
  #writeback: Promise<void> = Promise.resolve();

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
  settle(): Promise<void> {
    return this.#writeback;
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
    if (this.#sinceWriteback < WRITEBACK_BYTES) return;
    this.#sinceWriteback = 0;
    await this.#writeback;
    this.#writeback = beginWriteback(this.file.fd);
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
    await file.sync();
  } catch (error) {
    throw error instanceof VirtError ? error : systemError(`cannot write to '${path}'`, error);
  } finally {
    sink.destroy();
    await writing;
    await writer.settle();
  }
}
