export { Domain, type Run } from "./domains/domain.js";
export { Domains } from "./domains/domains.js";
export type * from "./domains/hypervisor.js";
export { needsPlug } from "./domains/plugs.js";
export { serveDomains } from "./domains/service.js";
export * from "./hooks.js";
export { JobQueue } from "./job-queue.js";
export { Entry, Registry, type Wording } from "./registry.js";
export * from "./resources.js";
