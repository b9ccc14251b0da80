import { AuditTrail, type RunningService, type ServiceContext } from "@virtbus/bus";
import { bind, ErrorOrigin, Scheduler } from "@virtbus/protocol";
import { bid, rank } from "./bids.js";
import { Drainer } from "./drain.js";
import { Restarts } from "./restarts.js";

export async function startScheduler(context: ServiceContext): Promise<RunningService> {
  const { bus, log } = context;
  const audit = new AuditTrail(bus, log);
  const drainer = new Drainer(context, audit);
  const responder = await bus.serve("scheduler", {
    origin: ErrorOrigin.RPC,
    bindings: bind(Scheduler, {
      schedulerRank: async (request) => ({ verdicts: await rank(bus, request) }),
      schedulerBid: (request) => bid(bus, request),
      schedulerDrain: async ({ flags }) => ({ moves: await drainer.drain(flags) }),
      schedulerRestore: async ({ leaveGuests }) => ({ moves: await drainer.restore(leaveGuests) }),
    }),
  });
  const restarts = new Restarts(context, audit);
  return {
    async stop() {
      await Promise.all([responder.close(), restarts.close()]);
      await audit.close();
    },
  };
}
