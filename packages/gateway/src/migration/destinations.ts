import { resolve } from "node:path";
import { type Call, type MigrationEnd, virtError } from "@virtbus/protocol";
import { Refusal } from "../access/refusal.js";
import type { Addressing } from "../fleet/addressing.js";
import type { Fleet } from "../fleet/fleet.js";
import type { GatewayContext } from "../router.js";
import { NO_LINE, type Opened, Session } from "../session.js";
import { RemoteDaemon } from "./remote-daemon.js";
import { dial } from "./transports.js";

export type Destination = MigrationEnd & AsyncDisposable;

/** The query parameters that say how to reach a daemon, and mean nothing to it. */
const OF_THE_TRANSPORT = [
  "socket",
  "pkipath",
  "keyfile",
  "no_verify",
  "no_tty",
  "netcat",
  "proxy",
  "mode",
  "command",
  "name",
];

/** Finds the other end of a peer-to-peer migration. */
export class Destinations {
  constructor(
    private readonly addressing: Addressing,
    private readonly fleet: Fleet,
    private readonly ownSocket: string,
  ) {}

  /** A host of the fleet is reached over the bus, whatever transport the URI names. */
  async open(uri: string, context: GatewayContext): Promise<Destination> {
    const url = URL.canParse(uri) ? new URL(uri) : undefined;
    if (!url?.protocol.match(/^qemu[+:]/))
      throw virtError("INVALID_ARG", `'${uri}' is not the URI of a QEMU host`);
    const query = new URLSearchParams(
      [...url.searchParams].filter(([key]) => !OF_THE_TRANSPORT.includes(key)),
    );
    const inner = `qemu://${url.pathname}${query.size > 0 ? `?${query}` : ""}`;
    const socket = url.searchParams.get("socket");
    await this.fleet.refresh();
    if (
      socket === null &&
      this.fleet.hosts.some(({ uuid, presence }) => [uuid, presence.name].includes(url.hostname))
    ) {
      const choosesItself = url.pathname === "/cluster" || query.has("host");
      return inSession(
        await (choosesItself
          ? this.addressing.resolve(inner)
          : this.addressing.on(await this.fleet.host(url.hostname), "qemu")),
        context,
      );
    }
    if (!url.hostname && (socket === null || resolve(socket) === this.ownSocket))
      return inSession(await this.addressing.resolve(inner), context);
    // The other daemon sees only the gateway, with its keys.
    const { session } = context;
    if (!session.rights.unlimited || !session.identity.rights.unlimited)
      throw Refusal.lacking(session.caller, "*:*", ", which migrating to a host outside the fleet needs");
    return RemoteDaemon.open(await dial(url), inner);
  }
}

/** As if the client had connected there itself. */
function inSession(opened: Opened, { session: { identity, readOnly }, router }: GatewayContext): Destination {
  const session = new Session(identity, NO_LINE);
  session.open(opened, readOnly);
  return {
    // The reply is what the call's own codec decoded.
    call: async <Request extends object, Reply extends object>(
      call: Call<Request, Reply>,
      request: Request,
    ) => (await router.dispatch(session, call, request)).reply as Reply,
    [Symbol.asyncDispose]: () => session.close(),
  };
}
