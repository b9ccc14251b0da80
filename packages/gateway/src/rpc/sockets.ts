import { once } from "node:events";
// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { rmSync } from "node:fs";
import { createServer } from "node:net";
// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { isListening, listenOn, MAX_SOCKET_PATH, peerCredentials } from "@virtbus/host";
import { messageOf, virtError } from "@virtbus/protocol";
import { type Door, modeOf } from "../access/door.js";
import { isOwner } from "../access/identity.js";
import { Connections, type Listener, type Reception, turnAway } from "./listener.js";

export type { Listener };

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

/** Serves each client that the door admits. */
export async function listenAt(
  path: string,
  door: Door,
  { gatekeeper, log, serve }: Reception,
): Promise<Listener> {
  await requireFreeSocket(path);
  const connections = new Connections(log);
  const server = createServer((socket) => {
    try {
      const peer = peerCredentials(socket);
      // However many others connect, whoever can put that right still gets in.
      if (connections.add(socket, isOwner(peer.uid) ? undefined : `uid ${peer.uid}`))
        serve(socket, gatekeeper.admit(peer, door));
    } catch (error) {
      log.warn(`refused a client of ${path}: ${messageOf(error)}`);
      turnAway(socket.on("error", () => {}));
    }
  });
  await once(server.listen({ fd: listenOn(path, modeOf(door), door.gid).fd }), "listening");
  server.on("error", (err) => log.error({ err }, `cannot accept a client of ${path}`));
  return {
    close() {
      server.close();
      rmSync(path, { force: true });
      connections.close();
    },
  };
}
