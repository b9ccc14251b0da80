import type { IncomingMessage } from "node:http";
import type { Duplex } from "node:stream";
import { finished } from "node:stream/promises";
import type { FastifyReply } from "fastify";
import type { WebSocket } from "ws";
import { WebSocketServer } from "./libraries.js";
import type { Output } from "./outputs.js";
import { HttpError, problemOf } from "./problems.js";

const PROTOCOL = "virtbus.v1";
const BEARER_PROTOCOL = "virtbus.bearer.";
const MAX_MESSAGE_BYTES = 1024 * 1024;
const MAX_UNREAD_PONG_BYTES = 4096;
/** A client that has not answered one ping by the next is dropped. */
const PING_MS = 30_000;
/** The most that a close frame has room for. */
const MAX_REASON_BYTES = 123;

const server = new WebSocketServer({
  noServer: true,
  clientTracking: false,
  maxPayload: MAX_MESSAGE_BYTES,
  // One message in each turn of the event loop, however many a chunk holds.
  allowSynchronousEvents: false,
  // The library would queue a pong for every ping of a client that reads none.
  autoPong: false,
  // "binary" is what older VNC clients ask for.
  handleProtocols: (offered) => [PROTOCOL, "binary"].find((protocol) => offered.has(protocol)) ?? false,
});

/** The requests that came as upgrades, whose sockets the HTTP parser has let go of. */
export const upgrades: WeakSet<IncomingMessage> = new WeakSet();

function protocolsOf({ headers }: IncomingMessage): string[] {
  return headers["sec-websocket-protocol"]?.split(",").map((protocol) => protocol.trim()) ?? [];
}

/** A browser cannot give a WebSocket headers, and a URL ends up in logs, so it offers the token as a subprotocol. */
export function tokenInProtocols(request: IncomingMessage): string | undefined {
  const offered = protocolsOf(request).find((protocol) => protocol.startsWith(BEARER_PROTOCOL));
  return offered && Buffer.from(offered.slice(BEARER_PROTOCOL.length), "base64url").toString();
}

/** Any page can make its browser open a WebSocket, and only Origin says which page it was. Programs send none. */
export function requireKnownOrigin({ headers: { origin, host } }: IncomingMessage, others: string[]): void {
  if (origin === undefined || others.includes(origin)) return;
  if (URL.canParse(origin) && new URL(origin).host === host?.toLowerCase()) return;
  throw new HttpError(
    403,
    "OPERATION_DENIED",
    `a page from ${origin} may not connect. --http-origin would let it`,
  );
}

function accept(reply: FastifyReply, use: (socket: WebSocket) => void): void {
  const { raw } = reply.hijack().request;
  raw.socket.setTimeout(0);
  // "close" follows an error.
  server.handleUpgrade(raw, raw.socket, Buffer.alloc(0), (socket) => use(socket.on("error", () => {})));
}

function closeWith(socket: WebSocket, { status, detail }: { status: number; detail: string }): void {
  const { read } = new TextEncoder().encodeInto(detail, new Uint8Array(MAX_REASON_BYTES));
  socket.close(4000 + status, detail.slice(0, read));
  // Or the other side's answer would never be read.
  socket.resume();
}

/** Each side's pace holds the other back. */
function relay(socket: WebSocket, stream: Duplex): void {
  let answered = true;
  const pings = setInterval(() => {
    // An answer cannot be seen while we do not read.
    if (!answered && !socket.isPaused) socket.terminate();
    answered = socket.isPaused;
    socket.ping();
  }, PING_MS);
  socket.on("ping", (data) => void (socket.bufferedAmount > MAX_UNREAD_PONG_BYTES || socket.pong(data)));
  socket.on("pong", () => {
    answered = true;
  });
  socket.on("message", (data) => void (stream.write(data) || socket.pause()));
  socket.once("close", () => clearInterval(pings));
  stream.on("drain", () => socket.resume());
  stream.on("data", (data: Buffer) => {
    stream.pause();
    socket.send(data, () => stream.resume());
  });
  stream.once("end", () => socket.close(1000));
  stream.once("error", (error) => closeWith(socket, problemOf(error)));
  if (stream.errored) closeWith(socket, problemOf(stream.errored));
}

/** A stream's bytes, both ways. `open` is only called for a request that can be upgraded. */
export const webSocket: Output<() => Promise<Duplex>> = {
  statuses: [101],
  content: {},
  lasting: true,
  async send(open, reply) {
    const { raw } = reply.request;
    if (!upgrades.has(raw)) {
      reply.header("upgrade", "websocket");
      throw new HttpError(426, "INVALID_ARG", "this route is a WebSocket");
    }
    const stream = await open();
    if (raw.socket.destroyed) stream.destroy();
    raw.socket.once("close", () => stream.destroy());
    accept(reply, (socket) => relay(socket, stream));
    await finished(raw.socket).catch(() => {});
  },
  // A browser does not tell a page why an upgrade failed, but it does tell why a socket was closed.
  fail(problem, reply) {
    const { raw } = reply.request;
    if (
      [401, 403, 429].includes(problem.status) ||
      !upgrades.has(raw) ||
      !protocolsOf(raw).includes(PROTOCOL)
    )
      return false;
    accept(reply, (socket) => closeWith(socket, problem));
    return true;
  },
};
