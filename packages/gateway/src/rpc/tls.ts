import { once } from "node:events";
import { createServer } from "node:net";
import { createServer as createTlsServer, type TLSSocket } from "node:tls";
import { parseSocketAddress, systemError } from "@virtbus/host";
import { messageOf, virtError } from "@virtbus/protocol";
import { namesOfListener, type Pki } from "../access/pki.js";
import { sourceOf } from "../access/throttle.js";
import { Connections, type Listener, type Reception, turnAway } from "./listener.js";

const LIBVIRT_TLS_PORT = 16_514;
const HANDSHAKE_MS = 10_000;
/** After the handshake, libvirt's clients wait for one byte that says whether they are let in. */
const [REFUSED, ADMITTED] = [Buffer.of(0), Buffer.of(1)];

/** HOST, HOST:PORT or :PORT. No host means every address. */
export function parseTlsAddress(text: string): { host: string; port: number } {
  const address = parseSocketAddress(text, LIBVIRT_TLS_PORT);
  if (address?.port) return address;
  throw virtError("INVALID_ARG", `--tls takes HOST, HOST:PORT or :PORT, and not '${text}'`);
}

function greet(socket: TLSSocket, { gatekeeper, log, serve }: Reception): void {
  socket.on("error", () => {}).disableRenegotiation();
  const address = socket.remoteAddress ?? "unknown";
  try {
    const certificate = socket.getPeerX509Certificate();
    if (!certificate) throw gatekeeper.failed(address, "the client has no certificate");
    if (!socket.authorized)
      throw gatekeeper.failed(
        address,
        `the certificate is not good for this host: ${socket.authorizationError}`,
      );
    const identity = gatekeeper.certified(certificate.raw, address);
    socket.write(ADMITTED);
    serve(socket, identity);
  } catch (error) {
    log.warn(`refused a TLS client at ${address}: ${messageOf(error)}`);
    socket.write(REFUSED);
    turnAway(socket);
  }
}

/** Serves the clients that have a certificate which this host issued and has not revoked. */
export async function listenWithTls(address: string, pki: Pki, reception: Reception): Promise<Listener> {
  const { gatekeeper, log } = reception;
  const { host, port } = parseTlsAddress(address);
  const { key, cert, ca } = await pki.server(namesOfListener(host));
  const handshakes = createTlsServer(
    // `greet` refuses instead, so that the client and the audit trail learn of it.
    { key, cert, ca, requestCert: true, rejectUnauthorized: false, handshakeTimeout: HANDSHAKE_MS },
    (socket) => greet(socket, reception),
  ).on("tlsClientError", (_, socket) => socket.destroy());
  const connections = new Connections(log);
  const server = createServer({ noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 }, (socket) => {
    const from = socket.remoteAddress ?? "unknown";
    if (gatekeeper.isThrottled(from)) socket.destroy();
    else if (connections.add(socket, sourceOf(from))) handshakes.emit("connection", socket);
  });
  await once(server.listen(port, host || undefined), "listening").catch((error: unknown) => {
    throw systemError(`Cannot serve TLS at ${address}`, error);
  });
  server.on("error", (err) => log.error({ err }, "cannot accept a TLS client"));
  return {
    close() {
      server.close();
      connections.close();
    },
  };
}
