export { hostSeed } from "./host-key.js";
export { joinAs } from "./joining.js";
export { userEntry } from "./nats-config.js";
export * from "./service.js";
export type { ClusterSettings } from "./standing.js";
