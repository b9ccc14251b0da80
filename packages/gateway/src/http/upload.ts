import type { Duplex, Readable } from "node:stream";
import { finished } from "node:stream/promises";

/**
 * Feeds a body to a service's stream, until the service ends its side to say that all is in place. `pipeline`
 * would break the connection when the service fails, and the caller would never learn why.
 */
export async function upload(body: Readable, stream: Duplex): Promise<void> {
  // A body that breaks off must not look like one that is whole.
  finished(body).catch(() => stream.destroy());
  body.pipe(stream);
  await finished(stream.resume());
}
