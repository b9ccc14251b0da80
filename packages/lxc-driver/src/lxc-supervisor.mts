/**
 * The parent of a driver's containers. It makes them, relays their consoles, keeps their
 * /proc/meminfo fresh and writes down how they end, all of which goes on while no service runs.
 * It exits when its driver has gone and it has no container left.
 */
import { setImmediate } from "node:timers/promises";
import { adoptOrphans } from "@virtbus/host";
import { VirtError } from "@virtbus/protocol";
import type { Answer, Request } from "./plan/order.js";
import { createContainer } from "./supervisor/create.js";

const creations = new Map<number, AbortController>();

async function answer(request: Request): Promise<void> {
  const { id } = request;
  if ("cancel" in request) return creations.get(id)?.abort();
  const creation = new AbortController();
  const send = (message: Answer): void => void process.send?.(message, undefined, undefined, () => {});
  creations.set(id, creation);
  try {
    // If we were stuck on storage, the request's cancellation may be right behind it.
    await setImmediate();
    creation.signal.throwIfAborted();
    send({ id, created: await createContainer(request.order, creation.signal) });
  } catch (error) {
    const { code, message } = VirtError.from(error);
    send({ id, error: { code, message } });
  } finally {
    creations.delete(id);
  }
}

adoptOrphans();
process.umask(0o022);
// One container's trouble must not hang up the consoles of all.
process.on("uncaughtException", (error) => console.error(new Date().toISOString(), error));
process.on("message", (request: Request) => void (process.connected && answer(request)));
process.once("disconnect", () => {
  for (const creation of creations.values()) creation.abort();
});
