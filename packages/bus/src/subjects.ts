import { randomUUID } from "node:crypto";

/** One service on one host. The host is a UUID, so no subject holds a user's text. */
export interface ServiceAddress {
  host: string;
  service: string;
}

const ROOT = "virtbus.v1";

export const subjects = {
  call: ({ host, service }: ServiceAddress, method: string): string => `${ROOT}.${host}.${service}.${method}`,
  topic: ({ host, service }: ServiceAddress, topic: string): string =>
    `${ROOT}.${host}.${service}.events.${topic}`,
  /** A new private subject, for replies or for a stream. */
  inbox: (host: string): string => `${ROOT}.${host}.inbox.${randomUUID()}`,
};

/** Both ends of a call or a stream show a sign of life this often. */
export const PULSE_MS = 1000;

/** After this many missed signs, the other end counts as dead. Counting, not timing, forgives our own stalls. */
export const SILENT_PULSES = 10;
