import type { Duplex } from "node:stream";
import { VirtError } from "@virtbus/protocol";

/**
 * Runs the work of a call that has a stream. The call is answered when the work says that it has begun,
 * and a failure before that is the call's. The stream ends, or carries the failure, once the work has let go of all.
 */
export function serveStream(stream: Duplex, work: (begin: () => void) => Promise<void>): Promise<void> {
  return new Promise((resolve, reject) => {
    let begun = false;
    work(() => {
      begun = true;
      resolve();
    }).then(
      () => stream.end(),
      (error: unknown) => (begun ? stream.destroy(VirtError.from(error)) : reject(error)),
    );
  });
}
