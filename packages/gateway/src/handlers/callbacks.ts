import {
  type Callback,
  codecOf,
  type DomainCallbacks,
  type DomainEvent,
  DomainEventKinds,
  type DomainRef,
  type EventKind,
  type Handlers,
  hasFlag,
  MonitorEventFlag,
  type MonitorEventRequest,
  messageOf,
  virtError,
} from "@virtbus/protocol";
import type { GatewayContext } from "../router.js";
import type { Session } from "../session.js";

/** libvirt 9.0's last. Clients register for all that they know, also for what cannot happen to their domains. */
const LAST_EVENT_ID = 26;

const domainRef = codecOf("DomainRef");

type KindName = keyof typeof DomainEventKinds;

const kindNames = Object.keys(DomainEventKinds).filter((name): name is KindName => name in DomainEventKinds);

export function kindWithId(eventId: number): KindName | undefined {
  return kindNames.find((name) => DomainEventKinds[name].id === eventId);
}

export function register(
  session: Session,
  kindName: KindName | undefined,
  dom: DomainRef | undefined,
  wanted: (event: DomainEvent) => boolean = () => true,
  form: (kind: EventKind<object>) => EventKind<object> = (kind) => kind,
): Callback {
  const uuid = dom?.uuid;
  const subscribe = (callbackId: number): (() => void) =>
    session.opened.replica.onEvent((event) => {
      const payload = kindName && event[kindName];
      if (!payload || (uuid && uuid !== event.dom.uuid) || !wanted(event)) return;
      session.line.sendEvent(form(DomainEventKinds[kindName]), callbackId, [domainRef, event.dom], payload);
    });
  return { callbackId: session.addCallback(`domain ${kindName} ${uuid}`, subscribe) };
}

function monitorEventPattern({ event, flags }: MonitorEventRequest): RegExp {
  const exactly = (name: string): string => `^${name.replace(/\W/g, "\\$&")}$`;
  const source =
    event === undefined || hasFlag(flags, MonitorEventFlag.REGEX) ? (event ?? "") : exactly(event);
  try {
    return new RegExp(source, hasFlag(flags, MonitorEventFlag.NO_CASE) ? "i" : "");
  } catch (error) {
    throw virtError("INVALID_ARG", `failed to compile regex '${event}': ${messageOf(error)}`);
  }
}

export const callbackHandlers: Handlers<typeof DomainCallbacks, GatewayContext> = {
  connectDomainEventRegisterAny({ eventId, dom }, { session }) {
    if (eventId < 0 || eventId > LAST_EVENT_ID)
      throw virtError("INVALID_ARG", `unsupported event ID ${eventId}`);
    return register(session, kindWithId(eventId), dom);
  },

  connectDomainEventDeregisterAny: ({ callbackId }, { session }) => session.removeCallback(callbackId),

  connectDomainQemuMonitorEventRegister(request, { session }) {
    const pattern = monitorEventPattern(request);
    return register(session, "monitor", request.dom, ({ monitor }) => pattern.test(monitor?.event ?? ""));
  },

  connectDomainQemuMonitorEventDeregister: ({ callbackId }, { session }) =>
    session.removeCallback(callbackId),
};
