export * from "./client.js";
export type * from "./collections.js";
export type * from "./domains.js";
export type { EventOptions, StreamNotice } from "./events.js";
export type * from "./schemas/index.js";
export type * from "./storage.js";
export { ApiError, type ClientOptions, type Definition, type SocketClass } from "./transport.js";
