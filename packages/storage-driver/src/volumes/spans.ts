import type { UserFile } from "@virtbus/host";
import type { Span } from "../pools/backend.js";

export const CHUNK_BYTES: number = 1024 * 1024;

/** The parts of a span that are not holes. */
export async function* dataSpans(file: UserFile, within: Span): AsyncGenerator<Span> {
  for (let end = within.start; end < within.end; ) {
    const start = await file.seekNext(end, "data");
    if (start >= within.end) return;
    end = Math.min(await file.seekNext(start, "hole"), within.end);
    yield { start, end };
  }
}

/** A write can stop short, such as just before the disk is full. */
export async function writeAll(file: UserFile, pieces: Buffer[], position: number): Promise<void> {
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
  file: UserFile,
  { start, end }: Span,
  next: () => Buffer | Promise<Buffer>,
): Promise<void> {
  for (let at = start; at < end; ) {
    const piece = (await next()).subarray(0, end - at);
    await writeAll(file, [piece], at);
    at += piece.length;
  }
}

/** Copies a span to the same place in another file. */
export async function copySpan(from: UserFile, to: UserFile, { start, end }: Span): Promise<void> {
  const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
  for (let at = start; at < end; ) {
    const { bytesRead } = await from.read(chunk, 0, Math.min(chunk.length, end - at), at);
    if (bytesRead === 0) return;
    await writeAll(to, [chunk.subarray(0, bytesRead)], at);
    at += bytesRead;
  }
}
