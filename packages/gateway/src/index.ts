export { Pki } from "./access/pki.js";
export * from "./access/policy.js";
export * from "./access/policy-edits.js";
export type { Role } from "./access/roles.js";
export { parseHttpAddress, parseOrigin } from "./http/address.js";
export { httpUrlOf } from "./http/listener.js";
export { requireFreeSocket } from "./rpc/sockets.js";
export * from "./service.js";
