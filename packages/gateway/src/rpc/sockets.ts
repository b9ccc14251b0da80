import { once } from "node:events";
import { rmSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import type { Logger } from "@virtbus/bus";
import { isListening, listenOn, MAX_SOCKET_PATH, peerCredentials } from "@virtbus/host";
import { messageOf, virtError } from "@virtbus/protocol";
import { admit, type Door, type Identity, modeOf } from "../access.js";

export interface Listener {
  /** Also drops its clients. */
  close(): void;
}

/** Refuses a path that clients could not use, or that another daemon holds. */
export async function requireFreeSocket(path: string): Promise<void> {
  if (Buffer.byteLength(path) > MAX_SOCKET_PATH) {
    throw virtError(
      "INVALID_ARG",
      `'${path}' is longer than the ${MAX_SOCKET_PATH} bytes that a socket's path can have. Choose a shorter root`,
    );
  }
  if (await isListening(path)) {
    throw virtError(
      "RESOURCE_BUSY",
      `libvirtd or another virtbus listens on '${path}'. Stop it, or choose another --root`,
    );
  }
}

const REFUSAL_MS = 1000;

/** Hands each client that the door admits to `serve`. */
export async function listenAt(
  path: string,
  door: Door,
  log: Logger,
  serve: (socket: Socket, identity: Identity) => void,
): Promise<Listener> {
  await requireFreeSocket(path);
  const clients = new Set<Socket>();
  const server = createServer((socket) => {
    // A client that vanishes is nothing to report, and "close" follows.
    socket.on("error", () => {}).once("close", () => clients.delete(socket));
    clients.add(socket);
    try {
      serve(socket, admit(peerCredentials(socket), door));
    } catch (error) {
      log.warn(`refused a client of ${path}: ${messageOf(error)}`);
      // virsh dies of SIGPIPE, without a word, if the socket is closed before it has written.
      const close = (): void => void socket.destroy();
      socket.once("data", close).setTimeout(REFUSAL_MS, close);
    }
  });
  await once(server.listen({ fd: listenOn(path, modeOf(door), door.gid).fd }), "listening");
  server.on("error", (err) => log.error({ err }, `cannot accept a client of ${path}`));
  return {
    close() {
      server.close();
      rmSync(path, { force: true });
      for (const socket of clients) socket.destroy();
    },
  };
}
