import type { IncomingMessage } from "node:http";
import { virtError } from "@virtbus/protocol";
import type { Gatekeeper } from "../access/gatekeeper.js";
import type { Identity } from "../access/identity.js";
import { tokenInProtocols, upgrades } from "./sockets.js";

/** There are no cookies, so no page can act with a token that it does not have. */
export function signIn(gatekeeper: Gatekeeper, request: IncomingMessage): Promise<Identity> {
  const bearer = request.headers.authorization?.match(/^Bearer +(\S+)$/i)?.[1];
  const token = bearer ?? (upgrades.has(request) ? tokenInProtocols(request) : undefined);
  if (token) return gatekeeper.signIn(token, request.socket.remoteAddress ?? "");
  throw virtError(
    "AUTH_FAILED",
    "send the header 'Authorization: Bearer TOKEN'. 'virtbus token create' makes a token",
  );
}
