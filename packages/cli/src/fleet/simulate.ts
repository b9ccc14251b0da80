import { setTimeout as sleep } from "node:timers/promises";
import { type Bus, createLogger, listHosts } from "@virtbus/bus";
import { joinSimulated } from "@virtbus/cluster";
import { layoutOf, Rollback } from "@virtbus/host";
import { Cluster } from "@virtbus/protocol";
import { startScheduler } from "@virtbus/scheduler";
import { startSimulatedHost } from "@virtbus/test-driver";
import { type Command, InvalidArgumentError } from "commander";
import { withBus } from "../connect.js";
import { type RootOptions, withRoot } from "../options.js";

interface SimulateOptions extends RootOptions {
  hosts: number;
  domains: number;
  prefix: string;
}

const TOKEN_SECONDS = 60;

function count(text: string): number {
  if (!/^\d{1,6}$/.test(text)) throw new InvalidArgumentError("Expected a whole number.");
  return Number(text);
}

async function simulate(own: Bus, { root, hosts, domains, prefix }: SimulateOptions): Promise<void> {
  const [log, layout, cluster] = [createLogger("warn"), layoutOf(root), own.peer("cluster")];
  let stopping = false;
  const asked = new Promise((stop) => process.once("SIGINT", stop).once("SIGTERM", stop)).then(() => {
    stopping = true;
  });
  await using undo = new Rollback(log);
  const last = Math.max(...(await listHosts(own)).map(({ presence }) => presence.number));
  const uuids: string[] = [];
  for (let number = 1; number <= hosts && !stopping; number++) {
    const name = `${prefix}${number}`;
    const { text: token } = await cluster.call(Cluster.clusterInvite, {
      seconds: TOKEN_SECONDS,
      addresses: [],
    });
    const { bus, stop } = await joinSimulated(token, name, last + number, log);
    uuids.push(bus.host);
    undo.add(() => cluster.call(Cluster.clusterRemoveHost, { uuid: bus.host }));
    undo.add(stop);
    const share = Math.floor(domains / hosts) + Number(number <= domains % hosts);
    const settings = { hostname: name, prefix: `${name}-guest`, domains: share };
    for (const service of [
      await startSimulatedHost({ bus, layout, log }, settings),
      await startScheduler({ bus, layout, log }),
    ])
      undo.add(() => service.stop());
  }
  const heard = async (): Promise<boolean> =>
    (await listHosts(own)).filter(({ uuid }) => uuids.includes(uuid)).length === uuids.length;
  while (!stopping && !(await heard())) await sleep(100);
  if (!stopping) console.log(`Simulating ${hosts} hosts with ${domains} domains, at test+unix:///cluster`);
  await asked;
}

export function addSimulateCommand(cluster: Command): void {
  withRoot(cluster.command("simulate"))
    .description("add hosts that run only the test driver, until Ctrl-C")
    .option("--hosts <count>", "how many", count, 10)
    .option("--domains <count>", "how many domains they have in all", count, 100)
    .option("--prefix <text>", "what their names begin with", "sim")
    .action((options: SimulateOptions) => withBus(options.root, (bus) => simulate(bus, options)));
}
