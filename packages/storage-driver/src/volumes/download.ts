import type { Duplex } from "node:stream";
import { failedTo, type UserFile } from "@virtbus/host";
import { type Extent, extentHeader, MAX_DATA_BYTES } from "@virtbus/protocol";
import type { Span } from "../pools/backend.js";
import { dataSpans } from "./spans.js";

async function* extentsOf(file: UserFile, wanted: Span, withHoles: boolean): AsyncGenerator<Extent> {
  const span = { start: wanted.start, end: Math.min(wanted.end, await file.length()) };
  let position = span.start;
  for await (const { start, end } of withHoles ? dataSpans(file, span) : [span]) {
    if (start > position) yield start - position;
    for (position = start; position < end; ) {
      // One packet at a time: libvirt's client slows down by half when they come in bursts, and it must queue them.
      const chunk = Buffer.allocUnsafe(Math.min(MAX_DATA_BYTES, end - position));
      const { bytesRead } = await file.read(chunk, 0, chunk.length, position);
      // The file has become shorter.
      if (bytesRead === 0) return;
      position += bytesRead;
      yield chunk.subarray(0, bytesRead);
    }
  }
  if (span.end > position) yield span.end - position;
}

/** Resolves when all is sent, or the client wants no more. */
export async function sendFrom(
  file: UserFile,
  path: string,
  span: Span,
  stream: Duplex,
  sparse: boolean,
): Promise<void> {
  let wake = (): void => {};
  stream.resume().once("close", () => wake());
  const send = async (): Promise<void> => {
    // The next extent is read while the last is on its way.
    let sent = Promise.resolve();
    for await (const extent of extentsOf(file, span, sparse)) {
      await sent;
      if (stream.readableEnded || stream.destroyed) return;
      sent = new Promise((resolve) => {
        wake = resolve;
        if (typeof extent !== "number" && sparse) stream.write(extentHeader(extent));
        stream.write(typeof extent === "number" ? extentHeader(extent) : extent, () => resolve());
      });
    }
  };
  await send().catch(failedTo(`cannot read '${path}'`));
}
