import { type ChildProcess, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import {
  formatRecord,
  hasCode,
  identify,
  isAlive,
  type Layout,
  ProcessIdentity,
  parseRecord,
  requireProgram,
  systemError,
  writeDurably,
} from "@virtbus/host";
import { messageOf, virtError } from "@virtbus/protocol";
import type { Logger } from "pino";
import * as v from "valibot";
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

/** Resolves with the address once the server takes connections. */
function listeningAddress(child: ChildProcess, log: Logger): Promise<string> {
  return new Promise((resolve, reject) => {
    const said: string[] = [];
    let address: string | undefined;
    if (!child.stderr) throw new Error("nats-server has no output to read");
    createInterface({ input: child.stderr }).on("line", (line) => {
      if (!address) said.push(line);
      else if (/\[(ERR|FTL|WRN)\]/.test(line)) log.warn(line);
      address ??= line.match(/Listening for client connections on (\S+)/)?.[1];
      if (address && line.includes("Server is ready")) resolve(address);
    });
    child.once("error", reject);
    child.once("close", () => reject(virtError("OPERATION_FAILED", `nats-server ended: ${said.join("\n")}`)));
  });
}

async function launch(layout: Layout, log: Logger): Promise<ChildProcess> {
  const [user, pass] = ["virtbus", randomBytes(32).toString("hex")];
  const config = [
    'listen: "127.0.0.1:-1"',
    `authorization { user: "${user}", password: "${pass}" }`,
    // Room for the whole of a large host's records in one reply.
    "max_pending: 512MB",
  ];
  await writeDurably(configFile(layout), `${config.join("\n")}\n`);
  // The kernel ends the server with us, even if we are killed. Its own session keeps a Ctrl-C from it,
  // so that it outlasts the services' orderly stop.
  const args = ["--pdeathsig", "KILL", requireProgram("nats-server"), "--config", configFile(layout)];
  const child = spawn(requireProgram("setpriv"), args, {
    stdio: ["ignore", "ignore", "pipe"],
    detached: true,
  });
  const server = await listeningAddress(child, log);
  try {
    await writeDurably(
      addressFile(layout),
      formatRecord({ server, user, pass, process: identify(child.pid ?? 0) }),
    );
  } catch (error) {
    child.kill("SIGKILL");
    throw error;
  }
  return child;
}

const hasEnded = (child: ChildProcess): boolean => child.exitCode !== null || child.signalCode !== null;

/** Runs a private nats-server on loopback, with new credentials, and starts it again whenever it ends. */
export async function startLocalBus(layout: Layout, log: Logger): Promise<RunningService> {
  let child = await launch(layout, log);
  let stopping = false;
  const supervised = (async (): Promise<void> => {
    while (true) {
      if (!hasEnded(child)) await once(child, "exit");
      if (stopping) return;
      log.warn("nats-server ended; starting it again");
      try {
        child = await launch(layout, log);
        if (stopping) child.kill("SIGKILL");
      } catch (error) {
        log.error(messageOf(error));
        await sleep(1000);
      }
    }
  })();
  return {
    async stop() {
      stopping = true;
      // It keeps nothing that a kill could lose.
      child.kill("SIGKILL");
      await supervised;
      for (const file of [addressFile(layout), configFile(layout)]) rmSync(file, { force: true });
    },
  };
}
