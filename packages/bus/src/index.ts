export * from "./audit-trail.js";
export * from "./bus.js";
export * from "./nats-server.js";
export type { CallSettings, Peer } from "./peer.js";
export type { CallContext, Offer, Responder } from "./responder.js";
export * from "./service.js";
export { STREAM_WINDOW } from "./stream.js";
export type { ServiceAddress } from "./subjects.js";
export type { BusAddress, Locate } from "./transport.js";
