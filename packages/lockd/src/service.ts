import { hostname } from "node:os";
import { join } from "node:path";
import type { CallContext, RunningService, ServiceContext } from "@virtbus/bus";
import { fromProcessRef, Turns, toProcessRef } from "@virtbus/host";
import { bind, ErrorOrigin, type Handlers, type LockOwner, Locks, virtError } from "@virtbus/protocol";
import { LockTable } from "./lock-table.js";
import { resolveResource } from "./resources.js";

function lockHandlers(table: LockTable): Handlers<typeof Locks, CallContext> {
  const turns = new Turns();

  /** An owner's release must not overtake an acquire that still waits for slow storage. */
  function inTurn<T>({ token }: LockOwner, work: () => Promise<T>): Promise<T> {
    if (!/^[\w-]{1,64}$/.test(token)) throw virtError("INVALID_ARG", `'${token}' is not the token of a run`);
    return turns.run(token, work);
  }

  return {
    locksAcquire: ({ owner, resources, process, state, replace }) =>
      inTurn(owner, async () => {
        const wanted = await Promise.all(resources.map(resolveResource));
        await table.acquire(owner, wanted, process && fromProcessRef(process), state, replace);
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

export async function startLockd({ bus, layout, log }: ServiceContext): Promise<RunningService> {
  const table = new LockTable(join(layout.run, "lockd"), hostname(), log);
  await table.recover();
  const responder = await bus.serve("lockd", {
    origin: ErrorOrigin.LOCKING,
    bindings: bind(Locks, lockHandlers(table)),
  });
  return {
    async stop() {
      await responder.close();
      await table.close();
    },
  };
}
