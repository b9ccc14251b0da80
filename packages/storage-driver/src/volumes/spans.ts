import type { FileHandle } from "node:fs/promises";
import { seekNext } from "@virtbus/host";
import type { Span } from "../pools/backend.js";

export const CHUNK_BYTES: number = 1024 * 1024;

/** The parts of a span that are not holes. */
export async function* dataSpans({ fd }: FileHandle, within: Span): AsyncGenerator<Span> {
  for (let end = within.start; end < within.end; ) {
    const start = await seekNext(fd, end, "data");
    if (start >= within.end) return;
    end = Math.min(await seekNext(fd, start, "hole"), within.end);
    yield { start, end };
  }
}

/** A write can stop short, such as just before the disk is full. */
export async function writeAll(file: FileHandle, pieces: Buffer[], position: number): Promise<void> {
  let skip = (await file.writev(pieces, position)).bytesWritten;
  const written = skip;
  const rest = pieces.flatMap((piece) => {
    const left = piece.subarray(skip);
    skip = Math.max(0, skip - piece.length);
    return left.length > 0 ? [left] : [];
  });
  if (rest.length > 0) await writeAll(file, rest, position + written);
}

/** Covers a span with what `next` gives, again and again. */
export async function overwrite(
  file: FileHandle,
  { start, end }: Span,
  next: () => Buffer | Promise<Buffer>,
): Promise<void> {
  for (let at = start; at < end; ) {
    const piece = (await next()).subarray(0, end - at);
    await writeAll(file, [piece], at);
    at += piece.length;
  }
}
