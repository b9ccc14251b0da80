import { join } from "node:path";
import type { CallContext, RunningService, ServiceContext } from "@virtbus/bus";
import { bind, ErrorOrigin, Logs } from "@virtbus/protocol";
import { GuestLogs } from "./guest-logs.js";
import { LogLibrary } from "./library.js";
import { readLogs } from "./reading.js";

const DRIVERS = ["qemu", "lxc"];

export async function startLogd({ bus, layout, log }: ServiceContext): Promise<RunningService> {
  const library = new LogLibrary(layout.log);
  const guests = new GuestLogs(join(layout.run, "logd"), library, log);
  const responder = await bus.serve("logd", {
    origin: ErrorOrigin.LOGGING,
    bindings: bind<typeof Logs, CallContext>(Logs, {
      logOpen: async (request) => ({ pipes: await guests.open(request) }),
      logClose: async (request) => ({ text: await guests.close(request) }),
      logRead: (request, context) => readLogs(library, DRIVERS, request, context.stream()),
      auditAppend({ records }) {
        for (const record of records) library.append(library.auditPath, `${JSON.stringify(record)}\n`);
      },
    }),
  });
  return {
    async stop() {
      guests.abortOpening();
      await responder.close();
      await guests.detach();
    },
  };
}
