import { randomUUID } from "node:crypto";
import { Bus, type Logger, newSeed, PULSE_MS, type RunningService } from "@virtbus/bus";
import { bind, Cluster, codecOf, ErrorOrigin, type Presence } from "@virtbus/protocol";
import { joinAs } from "./joining.js";
import { changed } from "./roster.js";

const presences = codecOf("Presence");

/** A host that is only a connection, with credentials of its own. It says that it is there, and listens to no other. */
export async function joinSimulated(
  token: string,
  name: string,
  number: number,
  log: Logger,
): Promise<RunningService & { bus: Bus }> {
  const uuid = randomUUID();
  const bus = await Bus.visit(await joinAs({ uuid, name, seed: newSeed() }, token, log), uuid, log);
  let presence: Presence = {
    name,
    number,
    since: new Date().toISOString(),
    labels: [],
    drained: false,
    locks: false,
    machine: uuid,
    removed: [],
  };
  const beat = (): void => bus.publish("cluster", "presence", presences, presence);
  const { clusterListHosts, clusterChangeHost } = Cluster;
  const responder = await bus.serve("cluster", {
    origin: ErrorOrigin.RPC,
    bindings: bind(
      { clusterListHosts, clusterChangeHost },
      {
        clusterListHosts: () => ({ hosts: [{ uuid, presence, silent: false }] }),
        clusterChangeHost(change) {
          presence = { ...presence, ...changed(presence, change) };
          beat();
        },
      },
    ),
  });
  const timer = setInterval(beat, PULSE_MS);
  return {
    bus,
    async stop() {
      clearInterval(timer);
      await responder.close();
      await bus.close();
    },
  };
}
