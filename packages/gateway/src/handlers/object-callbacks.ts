import {
  type Binding,
  bind,
  type Callback,
  type Codec,
  codecOf,
  type EventKind,
  NetworkCallbacks,
  NetworkEventKinds,
  NodeDeviceCallbacks,
  NodeDeviceEventKinds,
  PoolCallbacks,
  PoolEventKinds,
  SecretCallbacks,
  SecretEventKinds,
  virtError,
} from "@virtbus/protocol";
import type { GatewayContext } from "../router.js";
import type { Session } from "../session.js";

/** Where the events about one kind of object are published, and how they read. */
interface Feed<Event, Ref> {
  noun: string;
  service: string;
  topic: string;
  events: Codec<Event>;
  kinds: Record<string, EventKind<object>>;
  ref: Codec<Ref>;
  about(event: Event): Ref;
}

type Register<Ref> = (eventId: number, wanted: Ref | undefined, context: GatewayContext) => Callback;

type Identified = { uuid: string } | { name: string };

const keyOf = (ref: Identified): string => ("uuid" in ref ? ref.uuid : ref.name);

const LONGEST_NAME = 4096;

type Listener<Event> = (event: Event) => void;

/** All callbacks of a session hear a feed through one subscription, so that an event crosses the bus once for them. */
function sharedSubscription<Event, Ref>(
  feed: Feed<Event, Ref>,
): (session: Session, listener: Listener<Event>) => () => void {
  const subscriptions = new WeakMap<Session, { listeners: Set<Listener<Event>>; unsubscribe(): void }>();
  return (session, listener) => {
    const known = subscriptions.get(session);
    const listeners = known?.listeners ?? new Set();
    const unsubscribe =
      known?.unsubscribe ??
      session.opened.service(feed.service).subscribe(feed.topic, feed.events, (event) => {
        for (const each of listeners) each(event);
      });
    subscriptions.set(session, { listeners: listeners.add(listener), unsubscribe });
    return () => {
      listeners.delete(listener);
      if (listeners.size > 0) return;
      subscriptions.delete(session);
      unsubscribe();
    };
  };
}

function registrar<Event extends object, Ref extends Identified>(feed: Feed<Event, Ref>): Register<Ref> {
  const listen = sharedSubscription(feed);
  return (eventId, wanted, { session }) => {
    const [name, kind] = Object.entries(feed.kinds).find(([, { id }]) => id === eventId) ?? [];
    if (!name || !kind) throw virtError("INVALID_ARG", `unsupported ${feed.noun} event ID ${eventId}`);
    const key = wanted && keyOf(wanted);
    if (key !== undefined && key.length > LONGEST_NAME)
      throw virtError("INVALID_ARG", `no ${feed.noun} has so long a name`);
    const callbackId = session.addCallback(`${feed.noun} ${name} ${key}`, (id) =>
      listen(session, (event) => {
        const [payload, ref]: [unknown, Ref] = [Reflect.get(event, name), feed.about(event)];
        if (payload && (key === undefined || key === keyOf(ref)))
          session.line.sendEvent(kind, id, [feed.ref, ref], payload);
      }),
    );
    return { callbackId };
  };
}

function deregister({ callbackId }: Callback, { session }: GatewayContext): void {
  session.removeCallback(callbackId);
}

/** Callbacks for the events of networks, pools, secrets and node devices. */
export function objectCallbackBindings(): Binding<GatewayContext>[] {
  const onNetwork = registrar({
    ...{ noun: "network", service: "network-driver", topic: "networks", kinds: NetworkEventKinds },
    ...{ events: codecOf("NetworkEvent"), ref: codecOf("ObjectRef") },
    about: ({ net }) => net,
  });
  const onPool = registrar({
    ...{ noun: "storage pool", service: "storage-driver", topic: "pools", kinds: PoolEventKinds },
    ...{ events: codecOf("PoolEvent"), ref: codecOf("ObjectRef") },
    about: ({ pool }) => pool,
  });
  const onSecret = registrar({
    ...{ noun: "secret", service: "secret-driver", topic: "secrets", kinds: SecretEventKinds },
    ...{ events: codecOf("SecretEvent"), ref: codecOf("SecretRef") },
    about: ({ secret }) => secret,
  });
  const onDevice = registrar({
    ...{ noun: "node device", service: "nodedev-driver", topic: "devices", kinds: NodeDeviceEventKinds },
    ...{ events: codecOf("NodeDeviceEvent"), ref: codecOf("NodeDeviceRef") },
    about: ({ dev }) => dev,
  });
  return [
    ...bind<typeof NodeDeviceCallbacks, GatewayContext>(NodeDeviceCallbacks, {
      connectNodeDeviceEventRegisterAny: ({ eventId, dev }, context) => onDevice(eventId, dev, context),
      connectNodeDeviceEventDeregisterAny: deregister,
    }),
    ...bind<typeof NetworkCallbacks, GatewayContext>(NetworkCallbacks, {
      connectNetworkEventRegisterAny: ({ eventId, net }, context) => onNetwork(eventId, net, context),
      connectNetworkEventDeregisterAny: deregister,
    }),
    ...bind<typeof PoolCallbacks, GatewayContext>(PoolCallbacks, {
      connectStoragePoolEventRegisterAny: ({ eventId, pool }, context) => onPool(eventId, pool, context),
      connectStoragePoolEventDeregisterAny: deregister,
    }),
    ...bind<typeof SecretCallbacks, GatewayContext>(SecretCallbacks, {
      connectSecretEventRegisterAny: ({ eventId, secret }, context) => onSecret(eventId, secret, context),
      connectSecretEventDeregisterAny: deregister,
    }),
  ];
}
