import type { CallContext, Peer, RunningService, ServiceContext } from "@virtbus/bus";
import { Rollback, type SocketAddress } from "@virtbus/host";
import { bind, Cluster, ErrorOrigin, type Handlers, messageOf, virtError } from "@virtbus/protocol";
import { changed, Roster } from "./roster.js";
import { type ClusterSettings, Standing, socketAddress } from "./standing.js";

const PRUNE_MS = 10_000;

function clusterHandlers(
  { bus }: ServiceContext,
  roster: Roster,
  standing: Standing,
): Handlers<typeof Cluster, CallContext> {
  const nameOf = (uuid: string): string | undefined =>
    roster.hosts.find((host) => host.uuid === uuid)?.presence.name;

  /** The host that keeps the bus, if that is another. */
  function keeper(): Peer | undefined {
    const uuid = bus.fleet.membership?.keeper;
    return uuid === undefined || uuid === bus.host ? undefined : bus.peer("cluster", uuid);
  }

  return {
    clusterListHosts: () => ({ hosts: roster.hosts }),

    async clusterInvite(request) {
      const { membership } = bus.fleet;
      if (membership && !membership.keeper) {
        const way = "Add the entry that 'virtbus cluster user' prints on the new host to its configuration";
        throw virtError("OPERATION_INVALID", `this fleet's bus is a NATS cluster of its own. ${way}`);
      }
      const addresses = (port: number): SocketAddress[] =>
        request.addresses.map((text) => socketAddress(text, port, "--address"));
      return (
        keeper()?.call(Cluster.clusterInvite, request) ?? {
          text: await (await standing.found()).invite(request.seconds, addresses),
        }
      );
    },

    async clusterJoin(request) {
      if (!standing.hub) throw virtError("OPERATION_INVALID", "this host does not keep a fleet's bus");
      await standing.hub.admit(request, nameOf);
    },

    async clusterRemoveHost({ uuid }) {
      if (!/^[0-9a-f-]{36}$/.test(uuid))
        throw virtError("INVALID_ARG", `'${uuid}' is not the UUID of a host`);
      if (uuid === (bus.fleet.membership?.keeper ?? bus.host))
        throw virtError(
          "OPERATION_INVALID",
          `host '${nameOf(uuid)}' cannot be removed here: it keeps the bus, or is this host`,
        );
      await (keeper()?.call(Cluster.clusterRemoveHost, { uuid }) ?? standing.hub?.revoke(uuid));
      await roster.remove(uuid);
    },

    clusterLeave: () => standing.leave(),

    clusterChangeHost: (change) => roster.change((own) => changed(own, change)),
  };
}

export async function startCluster(
  context: ServiceContext,
  settings: ClusterSettings = {},
): Promise<RunningService> {
  const { bus, log } = context;
  await using undo = new Rollback(log);
  const roster = new Roster(context);
  const standing = new Standing(context, roster);
  undo.add(() => standing.hub?.stop());
  undo.add(() => roster.close());
  await standing.begin(settings);
  const pruning = setInterval(
    () => standing.hub?.prune().catch((error: unknown) => log.error(messageOf(error))),
    PRUNE_MS,
  );
  undo.add(() => clearInterval(pruning));
  const responder = await bus.serve("cluster", {
    origin: ErrorOrigin.RPC,
    bindings: bind(Cluster, clusterHandlers(context, roster, standing)),
  });
  undo.add(() => responder.close());
  return { stop: undo.keep() };
}
