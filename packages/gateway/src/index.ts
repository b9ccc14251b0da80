export { requireFreeSocket } from "./rpc/sockets.js";
export * from "./service.js";
