import {
  codecOf,
  type EventKind,
  type Handlers,
  type OldDomainCallbacks,
  virtError,
} from "@virtbus/protocol";
import type { GatewayContext } from "../router.js";
import type { Session } from "../session.js";
import { kindWithId, register } from "./callbacks.js";

const LIFECYCLE = 0;

/** The procedure of each event's old form, by the number under which clients register. Later kinds have none. */
const PROCEDURES = [107, 169, 170, 171, 172, 173, 195, 224, 241, 248, 268, 269, 270, 276, 292, 311];

/** Each client's callbacks, by that same number. */
const registered = new WeakMap<Session, Map<number, number>>();

function add(session: Session, eventId: number): void {
  const procedure = PROCEDURES[eventId];
  if (!procedure) throw virtError("INVALID_ARG", `unsupported event ID ${eventId}`);
  const own = registered.get(session) ?? new Map<number, number>();
  if (own.has(eventId)) throw virtError("INVALID_ARG", `domain event ${eventId} already registered`);
  // The fields that lead an event came with the new form.
  const oldForm = (kind: EventKind<object>): EventKind<object> => ({
    ...{ ...kind, procedure, unnumbered: true },
    payload: kind.leads ? codecOf("Empty") : kind.payload,
  });
  const { callbackId } = register(session, kindWithId(eventId), undefined, undefined, oldForm);
  registered.set(session, own.set(eventId, callbackId));
}

function remove(session: Session, eventId: number): void {
  const callbackId = registered.get(session)?.get(eventId);
  if (callbackId === undefined) throw virtError("INVALID_ARG", `domain event ${eventId} not registered`);
  registered.get(session)?.delete(eventId);
  session.removeCallback(callbackId);
}

export const oldCallbackHandlers: Handlers<typeof OldDomainCallbacks, GatewayContext> = {
  connectDomainEventRegister(_, { session }) {
    add(session, LIFECYCLE);
    return { count: 1 };
  },
  connectDomainEventDeregister(_, { session }) {
    remove(session, LIFECYCLE);
    return { count: 0 };
  },
  connectDomainEventRegisterKind: ({ eventId }, { session }) => add(session, eventId),
  connectDomainEventDeregisterKind: ({ eventId }, { session }) => remove(session, eventId),
};
