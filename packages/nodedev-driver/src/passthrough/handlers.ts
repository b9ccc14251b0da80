import { fromProcessRef } from "@virtbus/host";
import type { DeviceClaims, Handlers, VirtualFunctions } from "@virtbus/protocol";
import type { Claims } from "./claims.js";
import type { FunctionPools } from "./functions.js";

export function claimHandlers(claims: Claims): Handlers<typeof DeviceClaims, unknown> {
  return {
    devicesClaim: async ({ owner, devices }) => ({ grants: await claims.claim(owner, devices) }),
    devicesCheck: ({ owner, devices }) => claims.check(owner, devices),
    devicesBind: ({ owner, process }) => claims.bind(owner, fromProcessRef(process)),
    devicesRelease: async ({ owner, kept }) => ({ nodes: await claims.release(owner, kept) }),
    devicesListClaims: () => ({ claims: claims.list() }),
  };
}

export function functionHandlers(pools: FunctionPools): Handlers<typeof VirtualFunctions, unknown> {
  return {
    functionsProvide: async (request) => ({ functions: await pools.provide(request) }),
    functionsRemove: ({ network, dryRun }) => pools.remove(network, dryRun),
  };
}
