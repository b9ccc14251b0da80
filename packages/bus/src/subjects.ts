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
  /** Where JetStream's answers go. */
  storeInbox: (host: string): string => `${ROOT}.${host}.store`,
  hostOf: (subject: string): string => subject.split(".")[2] ?? "",
  /** A new private subject, for replies or for a stream. */
  inbox: (host: string): string => `${ROOT}.${host}.inbox.${randomUUID()}`,
};

/** Both ends of a call or a stream show a sign of life this often. */
export const PULSE_MS = 1000;

/** After this many missed signs, the other end counts as dead. Counting, not timing, forgives our own stalls. */
export const SILENT_PULSES = 10;

/** The stream behind the fleet's key-value bucket, and what its keys' subjects begin with. */
export const STORE = { stream: "KV_virtbus", prefix: "$KV.virtbus." } as const;

export interface Permissions {
  publish: string[];
  subscribe: string[];
}

/** A host can call any other and hear its events. It cannot hear calls to another, or publish in its name. */
export function hostPermissions(host: string): Permissions {
  const storeCalls = ["CREATE", "INFO", "MSG.GET", "PURGE"].map(
    (call) => `$JS.API.STREAM.${call}.${STORE.stream}`,
  );
  return {
    publish: [
      ...[`${ROOT}.*.*.*`, `${ROOT}.*.inbox.*.*`, `${ROOT}.${host}.*.events.*`],
      ...[`${STORE.prefix}>`, ...storeCalls],
    ],
    subscribe: [`${ROOT}.${host}.>`, `${ROOT}.*.*.events.*`],
  };
}

/** For credentials that are good for one call, by someone who goes by `caller`. */
export function oneCallPermissions(caller: string, to: ServiceAddress, method: string): Permissions {
  return { publish: [subjects.call(to, method)], subscribe: [`${ROOT}.${caller}.inbox.>`] };
}
