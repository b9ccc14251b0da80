import type { Duplex } from "node:stream";
import { ByteQueue, scheduler, sizeClass } from "@virtbus/bus";

const NEWLINE = 0x0a;
/** With this much waiting for its turns, the peer is not read from. */
const MAX_BACKLOG_BYTES = 64 * 1024;

let readers = 0;

/**
 * Passes on each line of a stream, in a turn of its own, since a guest decides how many there are. A peer that sends
 * a longer one than `maxBytes` is cut off. Resolves when the stream is closed and its last line has been passed on.
 * With false, `listener` asks for no more.
 */
export function readLines(
  stream: Duplex,
  maxBytes: number,
  listener: (line: string) => boolean,
): Promise<void> {
  const flow = `lines ${++readers}`;
  const partial = new ByteQueue();
  let backlogBytes = 0;
  let wanted = true;
  let passedOn = Promise.resolve();

  async function split(chunk: Buffer): Promise<void> {
    let start = 0;
    for (let end = chunk.indexOf(NEWLINE); end >= 0 && wanted; end = chunk.indexOf(NEWLINE, start)) {
      const rest = chunk.subarray(start, end);
      const bytes = partial.length + rest.length;
      start = end + 1;
      await scheduler.turn({ flow, kind: `${flow} ${sizeClass(bytes)}`, bytes });
      const line = partial.length > 0 ? Buffer.concat([...partial.takeBlocks(), rest]) : rest;
      wanted = listener(line.toString().trim());
    }
    if (wanted && start < chunk.length) partial.push(chunk.subarray(start));
    if (partial.length > maxBytes) wanted = false;
    backlogBytes -= chunk.length;
    if (!wanted) stream.destroy();
    else if (backlogBytes === 0) stream.resume();
  }

  stream.on("data", (chunk: Buffer) => {
    backlogBytes += chunk.length;
    if (backlogBytes > MAX_BACKLOG_BYTES) stream.pause();
    passedOn = passedOn.then(() => split(chunk));
  });
  // An error is always followed by "close".
  return new Promise((resolve) => stream.on("error", () => {}).once("close", () => resolve(passedOn)));
}
