export { hostSeed } from "./host-key.js";
export { userEntry } from "./nats-config.js";
export * from "./service.js";
export { joinSimulated } from "./simulated.js";
export type { ClusterSettings } from "./standing.js";
