import { once } from "node:events";
// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { rmSync } from "node:fs";
import type { IncomingMessage, Server, ServerResponse } from "node:http";
import { isIPv6, type Socket } from "node:net";
import { join } from "node:path";
import { isLoopback, type Layout, readIfPresent, systemError, writeDurably } from "@virtbus/host";
import { messageOf } from "@virtbus/protocol";
import { httpsCredentials, Pki, type TlsSettings } from "../access/pki.js";
import { PolicyFile } from "../access/policy.js";
import { sourceOf } from "../access/throttle.js";
import { Connections, type Listener } from "../rpc/listener.js";
import { DEFAULT_HTTP_ADDRESS, type HttpAddress, parseHttpAddress, parseOrigin } from "./address.js";
import type { Api } from "./api.js";
import type { Site } from "./site.js";

export interface HttpSettings extends TlsSettings {
  /** An address, or "off". */
  http?: string;
  /** Other sites whose pages may use the API. */
  httpOrigin?: string[];
}

const HANDSHAKE_MS = 10_000;

const urlFile = ({ run }: Layout): string => join(run, "http-url");

/** Where the gateway under this root serves HTTP, if it does. */
export function httpUrlOf(layout: Layout): string | undefined {
  return readIfPresent(urlFile(layout)).trim() || undefined;
}

async function createServer(
  layout: Layout,
  { secure, host }: HttpAddress,
  settings: TlsSettings,
): Promise<Server> {
  const http = await import("node:http");
  /** Java and curl offer an upgrade to HTTP/2 with ordinary requests, and Node would not read their bodies. */
  class Request extends http.IncomingMessage {}
  const offered = new WeakSet<IncomingMessage>();
  Object.defineProperty(Request.prototype, "upgrade", {
    get(this: IncomingMessage) {
      return (
        offered.has(this) && this.method === "GET" && this.headers.upgrade?.toLowerCase() === "websocket"
      );
    },
    set(this: IncomingMessage, value: boolean) {
      if (value) offered.add(this);
    },
  });
  const options = {
    IncomingMessage: Request,
    headersTimeout: HANDSHAKE_MS,
    connectionsCheckingInterval: 1000,
    // An upload takes as long as it takes. One that stalls is dropped by the API.
    requestTimeout: 0,
    // Longer than that of the usual proxies, which would otherwise reuse a connection just as it closes.
    keepAliveTimeout: 72_000,
  };
  if (!secure) return http.createServer(options);
  const credentials = await httpsCredentials(new Pki(new PolicyFile(layout)), settings, host);
  return (await import("node:https")).createServer({
    ...options,
    ...credentials,
    handshakeTimeout: HANDSHAKE_MS,
  });
}

/** Only binds the address. The API itself is loaded for the first request, since many hosts never get one. */
export async function listenForHttp(site: Site, layout: Layout, settings: HttpSettings): Promise<Listener> {
  const { http = DEFAULT_HTTP_ADDRESS } = settings;
  const origins = settings.httpOrigin?.map(parseOrigin) ?? [];
  rmSync(urlFile(layout), { force: true });
  if (http === "off") return { close() {} };
  const address = parseHttpAddress(http);
  const server = await createServer(layout, address, settings);
  const connections = new Connections(site.log);
  server.on("connection", (socket: Socket) => {
    const { remoteAddress = "", remotePort } = socket;
    // A proxy on loopback speaks for many, so there only the limit on all connections holds.
    connections.add(socket, isLoopback(remoteAddress) ? `loopback:${remotePort}` : sourceOf(remoteAddress));
  });

  let loading: Promise<Api> | undefined;
  const withApi = (request: IncomingMessage, use: (api: Api) => void): void => {
    loading ??= import("./api.js").then(({ startApi }) => startApi(site, origins));
    loading.then(use).catch((err: unknown) => {
      site.log.error({ err }, "cannot serve HTTP");
      request.socket.destroy();
    });
  };
  server.on("request", (request: IncomingMessage, response: ServerResponse) =>
    withApi(request, (api) => api.serve(request, response)),
  );
  server.on("upgrade", (request: IncomingMessage, socket: Socket, head: Buffer) => {
    // A client that vanishes is nothing to report.
    socket.on("error", () => {}).unshift(head);
    withApi(request, (api) => api.upgrade(request));
  });

  try {
    await once(server.listen(address.port, address.host), "listening");
  } catch (error) {
    const failure = systemError(`Cannot serve HTTP at ${http}`, error);
    if (settings.http !== undefined) throw failure;
    // Several roots can run on one machine, and guests matter more than a port that nobody asked for.
    site.log.warn(`${messageOf(failure)}. Going on without it. Choose another address with --http`);
    return { close() {} };
  }
  server.on("error", (err) => site.log.error({ err }, "cannot accept an HTTP client"));
  const close = (): void => {
    server.close();
    rmSync(urlFile(layout), { force: true });
    connections.close();
    loading?.then((api) => api.close()).catch(() => {});
  };

  const bound = server.address();
  const host = isIPv6(address.host) ? `[${address.host}]` : address.host;
  const url = `http${address.secure ? "s" : ""}://${host}:${typeof bound === "object" ? bound?.port : address.port}`;
  await writeDurably(urlFile(layout), `${url}\n`, 0o644).catch((error: unknown) => {
    close();
    throw error;
  });
  return { close };
}
