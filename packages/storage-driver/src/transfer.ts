import { open } from "node:fs/promises";
import type { Duplex } from "node:stream";
import { pipeline } from "node:stream/promises";
import { failedTo } from "@virtbus/host";
import { VirtError, type VolumeTransferRequest, virtError } from "@virtbus/protocol";

const CHUNK_BYTES = 1024 * 1024;

type Span = Pick<VolumeTransferRequest, "offset" | "length">;

/** The first byte and the one after the last. */
function bounds({ offset, length }: Span): [start: number, end: number] {
  if (offset > Number.MAX_SAFE_INTEGER) throw virtError("OVERFLOW", `the offset ${offset} is too large`);
  return [Number(offset), length === 0n ? Number.POSITIVE_INFINITY : Number(offset + length)];
}

/** Resolves once the file is open. The stream's end confirms that all is on disk, and a failure aborts it. */
export async function upload(path: string, span: Span, stream: Duplex): Promise<void> {
  const [start, end] = bounds(span);
  const failed = failedTo(`cannot write to '${path}'`);
  const file = await open(path, "r+").catch(failed);
  const receive = async (): Promise<void> => {
    let position = start;
    for await (const chunk of stream.iterator({ destroyOnReturn: false })) {
      const data: Buffer = chunk;
      if (position + data.length > end)
        throw virtError("INVALID_ARG", `more was sent than the ${span.length} bytes announced`);
      for (let done = 0; done < data.length; ) {
        done += (await file.write(data, done, data.length - done, position + done).catch(failed))
          .bytesWritten;
      }
      position += data.length;
    }
    await file.sync().catch(failed);
  };
  receive()
    .finally(() => file.close())
    .then(
      () => stream.end(),
      (error: unknown) => stream.destroy(VirtError.from(error)),
    );
}

/** Resolves once the file is open. */
export async function download(path: string, span: Span, stream: Duplex): Promise<void> {
  const [start, end] = bounds(span);
  const file = await open(path, "r").catch(failedTo(`cannot read '${path}'`));
  const content = file.createReadStream({
    start,
    end: Math.min(end - 1, Number.MAX_SAFE_INTEGER),
    highWaterMark: CHUNK_BYTES,
  });
  async function* wanted(): AsyncGenerator<Buffer> {
    for await (const chunk of content) {
      // A client that finishes early has had enough.
      if (stream.readableEnded) return;
      yield chunk;
    }
  }
  // A failure destroys the stream, which tells the client.
  pipeline(wanted, stream.resume()).catch(() => content.destroy());
}
