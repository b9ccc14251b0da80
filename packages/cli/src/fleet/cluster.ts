import { hostPermissions, publicKeyOf } from "@virtbus/bus";
import { hostSeed, userEntry } from "@virtbus/cluster";
import { hostUuidOf, layoutOf, prepareLayout } from "@virtbus/host";
import { Cluster } from "@virtbus/protocol";
import { type Command, Option } from "commander";
import { withService } from "../connect.js";
import { fromNow, type RootOptions, repeated, withRoot } from "../options.js";
import { addSimulateCommand } from "./simulate.js";

const USUAL_LIFE_S = 3600;

export function addClusterCommands(cluster: Command): void {
  withRoot(cluster.command("invite"))
    .description("print a token with which one host can join, by 'virtbus up --join'")
    .addOption(new Option("--expires <duration>", "how long it is good for (default: 1h)").argParser(fromNow))
    .option(
      "--address <host>",
      "where the new host finds the bus, if not where that listens (can be repeated)",
      repeated,
    )
    .action(async ({ root, expires, address = [] }: RootOptions & { expires?: Date; address?: string[] }) => {
      const seconds = expires
        ? Math.max(1, Math.round((expires.getTime() - Date.now()) / 1000))
        : USUAL_LIFE_S;
      const { text } = await withService(root, "cluster", (peer) =>
        peer.call(Cluster.clusterInvite, { seconds, addresses: address }),
      );
      console.log(text);
    });

  withRoot(cluster.command("user"))
    .description("print this host's entry for the users of a NATS cluster of your own")
    .action(async ({ root }: RootOptions) => {
      const layout = layoutOf(root);
      prepareLayout(layout);
      const key = publicKeyOf(await hostSeed(layout));
      console.log(userEntry({ key, permissions: hostPermissions(await hostUuidOf(layout)) }));
    });

  addSimulateCommand(cluster);

  withRoot(cluster.command("leave"))
    .description("make this host stand alone again; its guests keep running")
    .action(async ({ root }: RootOptions) => {
      await withService(root, "cluster", (peer) => peer.call(Cluster.clusterLeave, {}));
    });
}
