import { join } from "node:path";
import type { CallContext, RunningService, ServiceContext } from "@virtbus/bus";
import { AuditTrail } from "@virtbus/bus";
import { fromProcessRef, hostNameOf, toProcessRef, unlessAborted } from "@virtbus/host";
import { bind, ErrorOrigin, type Handlers, Leases, Locks } from "@virtbus/protocol";
import { Fences } from "./fleet/fences.js";
import { leaseHandlers } from "./fleet/handlers.js";
import { FleetLeases } from "./fleet/leases.js";
import { SharedFolders } from "./fleet/shared-folders.js";
import { LockTable } from "./lock-table.js";
import { OwnerQueue } from "./owner-queue.js";
import { resolveResource } from "./resources.js";

export interface LockSettings {
  /** The seconds for which a highly available guest runs on without renewing its lease. */
  haLease?: number;
  /** Folders of this host's own that other hosts mount at the same paths. */
  sharedFolder?: string[];
}

const USUAL_LEASE_S = 15;

function lockHandlers(
  table: LockTable,
  leases: FleetLeases,
  queue: OwnerQueue,
): Handlers<typeof Locks, CallContext> {
  return {
    locksAcquire: ({ owner, resources, process, state, replace, follows }) =>
      queue.acquire(owner, async (signal) => {
        const wanted = await unlessAborted(Promise.all(resources.map(resolveResource)), signal);
        await leases.acquire(owner, wanted, follows, signal, () =>
          table.acquire(owner, wanted, process && fromProcessRef(process), state, replace),
        );
      }),
    locksBind: ({ owner, process }) => queue.run(owner, () => table.bind(owner, fromProcessRef(process))),
    locksRelease: ({ owner, resources }) => queue.run(owner, () => table.release(owner, resources)),
    locksReleaseAll({ owner }) {
      queue.abort(`'${owner.name}' has given up its locks`, owner);
      return queue.run(owner, () => table.releaseAll(owner));
    },
    locksHandOver: async ({ owner }) => ({ state: await queue.run(owner, () => table.handOver(owner)) }),
    locksList: () => ({
      holders: table.holders().map(({ owner, host, process, resources }) => ({
        owner,
        host,
        process: process && toProcessRef(process),
        resources,
      })),
    }),
  };
}

export async function startLockd(
  context: ServiceContext,
  { haLease = USUAL_LEASE_S, sharedFolder = [] }: LockSettings = {},
): Promise<RunningService> {
  const { bus, layout, log } = context;
  const sharedFolders = new SharedFolders(sharedFolder, context);
  await sharedFolders.requirePresent();
  const table = new LockTable(join(layout.run, "lockd"), hostNameOf(layout), log);
  await table.recover();
  const audit = new AuditTrail(bus, log);
  const fences = new Fences(context, table, audit, haLease * 1000);
  const leases = new FleetLeases(context, table, fences, sharedFolders);
  const queue = new OwnerQueue();
  const responder = await bus.serve("lockd", {
    origin: ErrorOrigin.LOCKING,
    bindings: [
      ...bind(Locks, lockHandlers(table, leases, queue)),
      ...bind(Leases, leaseHandlers(context, leases)),
    ],
  });
  return {
    async stop() {
      queue.abort("lockd is stopping");
      await responder.close();
      await leases.close();
      fences.close();
      await Promise.all([table.close(), audit.close()]);
    },
  };
}
