import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { scheduler } from "@virtbus/bus";

/** A client that neither sends its body nor takes our answer for this long is dropped. */
const STALL_MS = 60_000;
/** How long the rest of a refused body is read. To close at once could cost the client the refusal. */
const LINGER_MS = 5000;
const MAX_PIPELINED = 64;

const pipelined = new WeakMap<Socket, number>();

/** What a request costs depends mostly on its method and path. */
export function requestKind({ method, url = "" }: IncomingMessage): string {
  return `${method} ${url.slice(0, 200).replace(/\?.*/s, "")}`;
}

function dropIfStalled(request: IncomingMessage, response: ServerResponse): void {
  const { socket } = request;
  response.setTimeout(STALL_MS, () => {
    // Otherwise it is the client that waits for us.
    if (socket.writableLength > 0 || (!request.complete && request.readableLength === 0)) socket.destroy();
  });
  response.once("finish", () => {
    if (request.complete) return;
    request.resume();
    setTimeout(() => request.complete || socket.destroy(), LINGER_MS).unref();
  });
}

/**
 * Serves a request once those before it on its connection are answered, and drops a client that stalls. Node
 * never closes a response that still waits for its turn, so what was begun for it would never end.
 */
export function inTurn(request: IncomingMessage, response: ServerResponse, serve: () => void): void {
  const { socket } = request;
  const count = (change: number): unknown => pipelined.set(socket, (pipelined.get(socket) ?? 0) + change);
  const begin = (): void => {
    dropIfStalled(request, response);
    const flow = `HTTP from ${socket.remoteAddress} ${socket.remotePort}`;
    void scheduler.turn({ flow, kind: requestKind(request) }).then(serve);
  };
  if (response.socket) begin();
  else if (pipelined.get(socket) === MAX_PIPELINED) socket.destroy();
  else {
    count(1);
    response.once("socket", () => {
      count(-1);
      // Node is still in the middle of handing the socket over.
      queueMicrotask(begin);
    });
  }
}
