import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { Bus } from "@virtbus/bus";
import { socketPaths } from "@virtbus/gateway";
import { layoutOf, systemError } from "@virtbus/host";
import { Connection, isVirtError, messageOf, Program, XdrWriter } from "@virtbus/protocol";
import { Argument, type Command } from "commander";
import { withBus } from "./connect.js";
import { type RootOptions, wholeSeconds, withRoot } from "./options.js";
import { SERVICE_NAMES } from "./serve.js";

interface HealthOptions extends RootOptions {
  wait?: number;
}

const PATIENCE_MS = 5000;
const RETRY_MS = 100;

/** No service declares it. A refusal has gone through the same event loop as any other answer. */
const PING: typeof Connection.authList = { ...Connection.authList, name: "Ping" };

async function pingOnBus(bus: Bus, service: string): Promise<void> {
  try {
    await bus.peer(service).call(PING, {});
  } catch (error) {
    if (!isVirtError(error, "NO_SUPPORT")) throw error;
  }
}

/** The call that libvirt's clients make first, and the header of its reply, which differs in its type. */
function greeting(type: "call" | "reply"): Buffer {
  const writer = new XdrWriter();
  const [length, version, serial, status] = [28, 1, 0, 0];
  const { program, procedure = 0 } = Connection.authList;
  for (const word of [length, Program[program], version, procedure, Number(type === "reply"), serial, status])
    writer.uint32(word);
  return writer.finish();
}

/** The kernel accepts connections for a process that hangs, so it takes an answer. */
async function pingAtSocket(path: string): Promise<void> {
  const socket = connect(path).setTimeout(PATIENCE_MS, () => socket.destroy());
  try {
    await once(socket, "connect").catch((error: unknown) => {
      throw systemError(`Cannot connect to '${path}'`, error);
    });
    socket.write(greeting("call"));
    const wanted = greeting("reply");
    let heard = Buffer.alloc(0);
    for await (const chunk of socket) {
      heard = Buffer.concat([heard, chunk]);
      if (heard.length >= wanted.length) break;
    }
    // All but the length.
    if (!heard.subarray(4, wanted.length).equals(wanted.subarray(4)))
      throw new Error(`'${path}' did not answer a client's first call`);
  } finally {
    socket.destroy();
  }
}

function ping(service: string, root: string | undefined): Promise<void> {
  if (service === "gateway") return pingAtSocket(socketPaths(layoutOf(root)).readWrite);
  // To join the bus is an exchange with its server.
  return withBus(root, async (bus) => (service === "bus" ? undefined : pingOnBus(bus, service)));
}

/** Why the service does not answer, or undefined once it does. */
async function faultOf(service: string, { root, wait = 0 }: HealthOptions): Promise<string | undefined> {
  const giveUpAt = performance.now() + wait * 1000;
  while (true) {
    const fault = await Promise.race([
      sleep(PATIENCE_MS, `no answer in ${PATIENCE_MS / 1000} s`),
      ping(service, root).then(() => undefined, messageOf),
    ]);
    if (fault === undefined || performance.now() >= giveUpAt) return fault;
    await sleep(RETRY_MS);
  }
}

/** Prints a line for each service, and fails unless all answer. */
async function health(named: string[], options: HealthOptions): Promise<void> {
  const services = named.length > 0 ? [...new Set(named)] : SERVICE_NAMES;
  const faults = await Promise.all(services.map((service) => faultOf(service, options)));
  for (const [index, service] of services.entries()) {
    const fault = faults[index];
    console.log(fault === undefined ? `ok    ${service}` : `down  ${service}: ${fault}`);
    if (fault !== undefined) process.exitCode = 1;
  }
}

export function addHealthCommand(command: Command): void {
  withRoot(command)
    .description("say whether services answer, and fail if one does not")
    .addArgument(new Argument("[service...]", "what to ask (default: all)").choices(SERVICE_NAMES))
    .option("--wait <seconds>", "go on asking for this long", wholeSeconds)
    .action((names, options) => health(names, options));
}
