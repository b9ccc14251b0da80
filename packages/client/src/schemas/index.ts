// Each resource is declared once. The gateway validates and documents with it, and the client takes its type.
export * from "./common.js";
export * from "./domains.js";
export * from "./events.js";
export * from "./hosts.js";
export * from "./networks.js";
export * from "./storage.js";
