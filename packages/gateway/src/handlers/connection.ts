import {
  type Connection,
  Feature,
  type Handlers,
  hasFlag,
  LIBVIRT_VERSION,
  OpenFlag,
} from "@virtbus/protocol";
import type { Addressing } from "../fleet/addressing.js";
import type { GatewayContext } from "../router.js";

const AUTH_NONE = 0;
const FEATURES: readonly number[] = Object.values(Feature).filter((feature) => feature !== Feature.NONE);

export function connectionHandlers(addressing: Addressing): Handlers<typeof Connection, GatewayContext> {
  return {
    // The socket has already established who the client is.
    authList: () => ({ types: [AUTH_NONE] }),

    connectSupportsFeature({ feature }, { session }) {
      if (feature === Feature.KEEPALIVE) session.line.startKeepalive();
      return { value: FEATURES.includes(feature) };
    },

    async connectOpen({ uri, flags }, { session }) {
      session.open(await addressing.resolve(uri), hasFlag(flags, OpenFlag.READ_ONLY));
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
