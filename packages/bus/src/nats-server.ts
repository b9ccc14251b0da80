import { randomBytes } from "node:crypto";
// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { rmSync } from "node:fs";
import { join } from "node:path";
import {
  formatRecord,
  hasCode,
  identify,
  isAlive,
  type Layout,
  ProcessIdentity,
  parseRecord,
  systemError,
  writeDurably,
} from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import type { Logger } from "pino";
import * as v from "valibot";
import { NatsProcess, NatsSupervisor } from "./nats-process.js";
import type { RunningService } from "./service.js";
import type { BusAddress } from "./transport.js";

const AddressRecord = v.object({
  server: v.string(),
  user: v.string(),
  pass: v.string(),
  process: ProcessIdentity,
});

const addressFile = (layout: Layout): string => join(layout.run, "bus.json");
const configFile = (layout: Layout): string => join(layout.run, "nats.conf");

/** Where the host's own nats-server listens. A dead one's port may be anybody's by now, so it is never given out. */
export function locateLocalBus(layout: Layout): BusAddress {
  try {
    const { server, user, pass, process } = parseRecord(addressFile(layout), AddressRecord);
    if (isAlive(process)) return { servers: [server], user, pass };
  } catch (error) {
    if (!hasCode(error, "ENOENT")) throw systemError(`Cannot read '${addressFile(layout)}'`, error);
  }
  const way = "Start one with 'virtbus up' or 'virtbus serve bus'";
  throw virtError("OPERATION_FAILED", `no bus is running in ${layout.run}. ${way}`);
}

async function launch(layout: Layout, log: Logger): Promise<NatsProcess> {
  const [user, pass] = ["virtbus", randomBytes(32).toString("hex")];
  const config = [
    'listen: "127.0.0.1:-1"',
    `authorization { user: "${user}", password: "${pass}" }`,
    // Room for the whole of a large host's records in one reply.
    "max_pending: 512MB",
  ];
  await writeDurably(configFile(layout), `${config.join("\n")}\n`);
  const child = new NatsProcess(configFile(layout), log);
  const server = await child.ready();
  try {
    await writeDurably(
      addressFile(layout),
      formatRecord({ server, user, pass, process: identify(child.pid) }),
    );
  } catch (error) {
    await child.stop("SIGKILL");
    throw error;
  }
  return child;
}

/** Runs a private nats-server on loopback, with new credentials, and starts it again whenever it ends. */
export async function startLocalBus(layout: Layout, log: Logger): Promise<RunningService> {
  const supervisor = new NatsSupervisor(await launch(layout, log), () => launch(layout, log), log);
  return {
    async stop() {
      // It keeps nothing that a kill could lose.
      await supervisor.stop("SIGKILL");
      for (const file of [addressFile(layout), configFile(layout)]) rmSync(file, { force: true });
    },
  };
}
