import { createParser, type EventSourceMessage } from "eventsource-parser";
import type { ResourceEvent } from "./schemas/index.js";
import { ApiError, type Transport } from "./transport.js";

/**
 * What happens to the stream itself.
 * - `ready`: it is connected, and has caught up. What is read from now on is kept current by the events.
 * - `interrupted`: it broke, and will be resumed.
 * - `gap`: events were missed for good, so whatever was read before must be read again.
 */
export interface StreamNotice {
  kind: "stream";
  type: "ready" | "interrupted" | "gap";
}

export interface EventOptions {
  /** Only the events of this kind of object. */
  kind?: ResourceEvent["kind"];
  /** Only the events of this object. */
  uuid?: string;
  /** The id of the last event that was seen. */
  after?: string;
  /** Without `after`, begin with up to this many past events. */
  recent?: number;
  /** Ends the iteration. */
  signal?: AbortSignal;
}

const FIRST_RETRY_MS = 250;
const LAST_RETRY_MS = 5000;
/** The server writes every 15 s, so a connection that is silent for this long is dead. */
const SILENCE_MS = 45_000;

function pause(ms: number, signal: AbortSignal | undefined): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", end);
      resolve();
    };
    const timer = setTimeout(end, ms);
    signal?.addEventListener("abort", end);
  });
}

/** The messages of one connection. */
async function* messages(
  transport: Transport,
  { kind, uuid, after, recent, signal }: EventOptions,
): AsyncGenerator<EventSourceMessage> {
  const parsed: EventSourceMessage[] = [];
  const parser = createParser({ onEvent: (message) => parsed.push(message) });
  const connection = new AbortController();
  const abort = (): void => connection.abort();
  const headers = { accept: "text/event-stream", ...(after && { "last-event-id": after }) };
  signal?.addEventListener("abort", abort);
  let silence = setTimeout(abort, SILENCE_MS);
  try {
    for await (const text of transport.text(["events"], {
      query: { kind, uuid, recent },
      headers,
      signal: connection.signal,
    })) {
      clearTimeout(silence);
      parser.feed(text);
      yield* parsed.splice(0);
      silence = setTimeout(abort, SILENCE_MS);
    }
  } finally {
    clearTimeout(silence);
    signal?.removeEventListener("abort", abort);
  }
}

export async function* followEvents(
  transport: Transport,
  options: EventOptions,
): AsyncGenerator<ResourceEvent | StreamNotice> {
  let { after } = options;
  let retryMs = FIRST_RETRY_MS;
  while (!options.signal?.aborted) {
    try {
      for await (const { id, event, data } of messages(transport, { ...options, after })) {
        after = id ?? after;
        retryMs = FIRST_RETRY_MS;
        if (event === undefined) yield JSON.parse(data);
        else if (event === "ready" || event === "gap") yield { kind: "stream", type: event };
      }
    } catch (error) {
      if (error instanceof ApiError && error.status < 500 && error.status !== 429) throw error;
    }
    if (options.signal?.aborted) return;
    if (retryMs === FIRST_RETRY_MS) yield { kind: "stream", type: "interrupted" };
    await pause(retryMs, options.signal);
    retryMs = Math.min(2 * retryMs, LAST_RETRY_MS);
  }
}
