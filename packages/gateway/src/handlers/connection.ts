import { isPrivileged } from "@virtbus/host";
import {
  type Connection,
  Feature,
  type Handlers,
  hasFlag,
  LIBVIRT_VERSION,
  OpenFlag,
  virtError,
} from "@virtbus/protocol";
import type { DomainReplica } from "../replica.js";
import type { GatewayContext } from "../router.js";

const AUTH_NONE = 0;
const FEATURES: readonly number[] = Object.values(Feature).filter((feature) => feature !== Feature.NONE);

/** `hypervisors` is by URI scheme. */
export function connectionHandlers(
  hypervisors: Map<string, DomainReplica>,
): Handlers<typeof Connection, GatewayContext> {
  return {
    // The socket has already established who the client is.
    authList: () => ({ types: [AUTH_NONE] }),

    connectSupportsFeature({ feature }, { session }) {
      if (feature === Feature.KEEPALIVE) session.line.startKeepalive();
      return { value: FEATURES.includes(feature) };
    },

    connectOpen(request, { session }) {
      const usual = isPrivileged() ? "system" : "session";
      const uri = request.uri || `qemu:///${usual}`;
      const url = URL.canParse(uri) ? new URL(uri) : undefined;
      const scheme = url?.protocol.replace(/[+:].*/, "") ?? "";
      const replica = hypervisors.get(scheme);
      if (!url || !replica) throw virtError("NO_CONNECT", uri);
      // Containers have no session of their own, and their URI is older than the word.
      if (!(scheme === "lxc" ? ["/system", "/", ""] : ["/system", "/session"]).includes(url.pathname)) {
        throw virtError(
          "INTERNAL_ERROR",
          `unexpected ${scheme} URI path '${url.pathname}', try ${scheme}:///${scheme === "lxc" ? "system" : usual}`,
        );
      }
      session.open({ uri, replica }, hasFlag(request.flags, OpenFlag.READ_ONLY));
    },

    connectClose: (_, { session }) => session.close(),
    connectGetURI: (_, { session }) => ({ text: session.opened.uri }),
    connectIsSecure: () => ({ value: true }),
    connectGetLibVersion: () => ({ version: LIBVIRT_VERSION }),
    // The gateway never closes a connection except by closing its socket, which clients report by themselves.
    connectRegisterCloseCallback: () => {},
    connectUnregisterCloseCallback: () => {},
  };
}
