export { outlastAbsence } from "./absence.js";
export * from "./audit-trail.js";
export * from "./bus.js";
export { ByteQueue } from "./byte-queue.js";
export { callKind } from "./call-kind.js";
export { FleetLink } from "./fleet-link.js";
export * from "./hosts.js";
export {
  isCredentials,
  isPublicKey,
  type Membership,
  membershipOf,
  newSeed,
  publicKeyOf,
  storeMembership,
} from "./membership.js";
export * from "./nats-process.js";
export * from "./nats-server.js";
export { type CallSettings, PATIENT, type Peer } from "./peer.js";
export { RecentMap } from "./recent-map.js";
export type { CallContext, Offer, Responder } from "./responder.js";
export { scheduler, sizeClass } from "./scheduler.js";
export * from "./service.js";
export type { FleetStore } from "./store.js";
export { STREAM_WINDOW } from "./stream.js";
export type { ServiceAddress } from "./subjects.js";
export { hostPermissions, oneCallPermissions, type Permissions, PULSE_MS } from "./subjects.js";
export type { BusAddress, Locate } from "./transport.js";
