import { statSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { CallContext, RunningService, ServiceContext } from "@virtbus/bus";
import { AuditTrail } from "@virtbus/bus";
import { fromProcessRef, hostNameOf, Turns, toProcessRef } from "@virtbus/host";
import {
  bind,
  ErrorOrigin,
  type Handlers,
  Leases,
  type LockOwner,
  Locks,
  virtError,
} from "@virtbus/protocol";
import { Fences } from "./fleet/fences.js";
import { leaseHandlers } from "./fleet/handlers.js";
import { FleetLeases } from "./fleet/leases.js";
import { LockTable } from "./lock-table.js";
import { resolveResource } from "./resources.js";

export interface LockSettings {
  /** The seconds for which a highly available guest runs on without renewing its lease. */
  haLease?: number;
  /** Folders of this host's own that other hosts mount at the same paths. */
  sharedFolder?: string[];
}

const USUAL_LEASE_S = 15;
/** Beside this file both when it is built and when it is bundled. */
const FENCE = fileURLToPath(new URL("fence.mjs", import.meta.url));

function lockHandlers(table: LockTable, leases: FleetLeases): Handlers<typeof Locks, CallContext> {
  const turns = new Turns();

  /** An owner's release must not overtake an acquire that still waits for slow storage. */
  function inTurn<T>({ token }: LockOwner, work: () => Promise<T>): Promise<T> {
    if (!/^[\w-]{1,64}$/.test(token)) throw virtError("INVALID_ARG", `'${token}' is not the token of a run`);
    return turns.run(token, work);
  }

  return {
    locksAcquire: ({ owner, resources, process, state, replace, follows }) =>
      inTurn(owner, async () => {
        const wanted = await Promise.all(resources.map(resolveResource));
        await leases.acquire(owner, wanted, follows, () =>
          table.acquire(owner, wanted, process && fromProcessRef(process), state, replace),
        );
      }),
    locksBind: ({ owner, process }) => inTurn(owner, () => table.bind(owner, fromProcessRef(process))),
    locksRelease: ({ owner, resources }) => inTurn(owner, () => table.release(owner, resources)),
    locksReleaseAll: ({ owner }) => inTurn(owner, () => table.releaseAll(owner)),
    locksHandOver: async ({ owner }) => ({ state: await inTurn(owner, () => table.handOver(owner)) }),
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
  // A slip of the pen would leave disks unguarded.
  const absent = sharedFolder.find((path) => !statSync(path, { throwIfNoEntry: false })?.isDirectory());
  if (absent !== undefined) throw virtError("INVALID_ARG", `--shared-folder: there is no folder '${absent}'`);
  const table = new LockTable(join(layout.run, "lockd"), hostNameOf(layout), log);
  await table.recover();
  const audit = new AuditTrail(bus, log);
  const fences = new Fences(context, table, audit, haLease * 1000, FENCE);
  const leases = new FleetLeases(context, table, fences, sharedFolder);
  const responder = await bus.serve("lockd", {
    origin: ErrorOrigin.LOCKING,
    bindings: [...bind(Locks, lockHandlers(table, leases)), ...bind(Leases, leaseHandlers(context, leases))],
  });
  return {
    async stop() {
      await responder.close();
      await leases.close();
      fences.close();
      await Promise.all([table.close(), audit.close()]);
    },
  };
}
