import type { CallContext, ServiceContext } from "@virtbus/bus";
import { isUnresponsive } from "@virtbus/host";
import {
  type Handlers,
  isVirtError,
  type Leases,
  type LockHolder,
  LockMode,
  virtError,
} from "@virtbus/protocol";
import * as v from "valibot";
import { resolveResource } from "../resources.js";
import { allEntries, evict, guestKey } from "./entries.js";
import type { FleetLeases } from "./leases.js";
import { Orphanage } from "./orphans.js";

export function leaseHandlers(
  { bus, log }: ServiceContext,
  leases: FleetLeases,
): Handlers<typeof Leases, CallContext> {
  const { store } = bus.fleet;
  const orphanage = new Orphanage(store, log);
  return {
    async leasesList() {
      const runs = new Map<string, LockHolder>();
      const entries = bus.fleet.membership ? [...(await allEntries(store)).values()] : [];
      for (const { owner, host, hostName, name, lockspace, mode } of entries.flatMap(
        ({ holders }) => holders,
      )) {
        if (host === bus.host) continue;
        const run = runs.get(owner.token) ?? { owner, host: hostName, hostUuid: host, resources: [] };
        runs.set(owner.token, run);
        if (!run.resources.some((one) => one.name === name && one.lockspace === lockspace))
          run.resources.push({ name, lockspace, mode });
      }
      return { holders: [...runs.values()] };
    },

    leasesBreak: ({ owner }) => evict(store, owner.token, true),

    async leasesAssert() {
      await leases.catchUp();
    },

    async leasesIdentify({ resources }) {
      const identities = resources.map(async (resource) => {
        const held = await resolveResource({ ...resource, mode: LockMode.SHARED }).catch((error: unknown) => {
          if (isUnresponsive(error) || !isVirtError(error, "SYSTEM_ERROR")) throw error;
        });
        const { keys = [], coherent = false } = held ? await leases.identify(held) : {};
        return { keys: keys.filter(({ part }) => !part).map(({ key }) => key), coherent };
      });
      return { identities: await Promise.all(identities) };
    },

    leasesInherit: ({ owner }) => leases.inherit(owner),
    leasesGuard: ({ owner, guest }) => leases.guard(owner, guest),
    leasesListOrphans: async () => ({ guests: await orphanage.list() }),

    async leasesForgetOrphan({ uuid }) {
      if (!v.is(v.pipe(v.string(), v.uuid()), uuid))
        throw virtError("INVALID_ARG", `'${uuid}' is not a UUID`);
      await store.update(guestKey(uuid), () => undefined);
    },
  };
}
