import type { Peer } from "@virtbus/bus";
import {
  codecOf,
  type Handlers,
  type NetworkCallbacks,
  NetworkEventKinds,
  virtError,
} from "@virtbus/protocol";
import type { GatewayContext } from "../router.js";

const events = codecOf("NetworkEvent");
const objectRef = codecOf("ObjectRef");

export function networkCallbackHandlers(driver: Peer): Handlers<typeof NetworkCallbacks, GatewayContext> {
  const kind = NetworkEventKinds.lifecycle;
  return {
    connectNetworkEventRegisterAny({ eventId, net: wanted }, { session }) {
      if (eventId !== kind.id) throw virtError("INVALID_ARG", `unsupported network event ID ${eventId}`);
      const callbackId = session.addCallback((id) =>
        driver.subscribe("networks", events, ({ net, lifecycle }) => {
          if (lifecycle && (wanted ?? net).uuid === net.uuid)
            session.line.sendEvent(kind, id, [objectRef, net], lifecycle);
        }),
      );
      return { callbackId };
    },

    connectNetworkEventDeregisterAny: ({ callbackId }, { session }) => session.removeCallback(callbackId),
  };
}
