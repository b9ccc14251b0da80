import { type Readable, Writable } from "node:stream";
import { finished } from "node:stream/promises";
import { systemError, type UserFile } from "@virtbus/host";
import { type Extent, ExtentReader, VirtError, virtError } from "@virtbus/protocol";
import type { Span, Volume } from "../pools/backend.js";
import { formatAfterUpload } from "./format-changes.js";
import { identityOf } from "./format-records.js";
import { openVolume, type VolumeSite } from "./site.js";
import { CHUNK_BYTES, overwrite, writeAll } from "./spans.js";

const WRITEBACK_BYTES = 16 * CHUNK_BYTES;

export interface Upload {
  /** Where in the volume it goes. Its end is infinite if no length was announced. */
  span: Span;
  stream: Readable;
  sparse: boolean;
  /** Tells the client to send. */
  begin(): void;
}

export interface Received {
  written: Span;
  /** The stream's end. Vagrant sends the length that it announced, and never ends its stream. */
  ended: Promise<void>;
}

/** Writes extents one after another. */
class ExtentWriter {
  #position: number;
  #sinceWriteback = 0;
  #writeback: Promise<void> | undefined;
  #failure: unknown;

  constructor(
    private readonly file: UserFile,
    private readonly span: Span,
  ) {
    this.#position = span.start;
  }

  get written(): Span {
    return { start: this.span.start, end: this.#position };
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
    if (start === end) return;
    const length = await this.file.length();
    const old = { start, end: Math.min(end, length) };
    if (old.start < old.end && !(await this.file.punchHole(start, old.end - start))) {
      const zeros = Buffer.alloc(Math.min(CHUNK_BYTES, old.end - start));
      await overwrite(this.file, old, () => zeros);
    }
    if (end > length) await this.file.truncate(end);
  }
}

/** Resolves when all bytes have arrived and are on disk. However it ends, the file is no longer in use. */
export async function receiveInto(file: UserFile, path: string, upload: Upload): Promise<Received> {
  const { span, stream, sparse } = upload;
  const writer = new ExtentWriter(file, span);
  const reader = new ExtentReader();
  let writing: Promise<unknown> = Promise.resolve();
  let onFull = (): void => {};
  const full = new Promise<void>((resolve) => {
    onFull = resolve;
  });
  async function write(chunks: { chunk: Buffer }[]): Promise<void> {
    await writer.write(chunks.flatMap(({ chunk }) => (sparse ? reader.push(chunk) : [chunk])));
    if (writer.written.end === span.end) onFull();
  }
  // What arrives during one write goes out together in the next, without being copied.
  const sink = new Writable({
    highWaterMark: 4 * CHUNK_BYTES,
    writev(chunks, done) {
      writing = write(chunks).then(() => done(), done);
    },
  });
  upload.begin();
  const ended = Promise.all([finished(stream, { writable: false }), finished(stream.pipe(sink))]).then(() => {
    if (!reader.complete)
      throw virtError("INVALID_ARG", "the sparse stream ended in the middle of an extent");
  });
  try {
    await Promise.race([ended, full]);
    await writer.sync();
    return { written: writer.written, ended };
  } catch (error) {
    sink.destroy();
    throw error instanceof VirtError ? error : systemError(`cannot write to '${path}'`, error);
  } finally {
    await writing;
    await writer.settle();
  }
}

/** Records the format that an upload has given a volume's file. */
export async function noteUpload(
  { records }: VolumeSite,
  { path }: Volume,
  file: UserFile,
  written: Span,
): Promise<void> {
  const known = records.find(path, identityOf(await file.stat({ bigint: true })));
  const record = known && (await formatAfterUpload(known, path, written));
  if (record && record !== known) await records.write({ ...record, path });
}

/** Writes straight into a volume, as libvirt does. Call it with the volume locked. */
export async function uploadInPlace(site: VolumeSite, volume: Volume, upload: Upload): Promise<Received> {
  await using file = await openVolume(volume, "write");
  const received = await receiveInto(file, volume.path, upload);
  await noteUpload(site, volume, file, received.written);
  return received;
}
