import { findHost, listHosts } from "@virtbus/bus";
import { Cluster, type Label, Scheduler, virtError } from "@virtbus/protocol";
import type { Command } from "commander";
import { withBus, withHost } from "../connect.js";
import { type OutputOptions, printList } from "../listing.js";
import { listing, type RootOptions, withRoot } from "../options.js";
import { type MoveOptions, moveFlags, printMoves, withMoveOptions } from "./moves.js";

export function parseLabel(text: string): Label {
  const [, name, value] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (name === undefined || value === undefined)
    throw virtError("INVALID_ARG", `'${text}' is not a label such as KEY=VALUE`);
  return { name, value };
}

const formatLabels = (labels: Label[]): string => labels.map(({ name, value }) => `${name}=${value}`).join();

export function addHostCommands(host: Command): void {
  listing(host.command("list"))
    .description("list the hosts of the fleet")
    .action(async (options: RootOptions & OutputOptions) => {
      const hosts = (await withBus(options.root, (bus) => listHosts(bus))).map(
        ({ uuid, presence: { name, drained, labels }, silent }) => ({
          ...{ name, uuid, labels },
          state: silent ? "silent" : drained ? "drained" : "up",
        }),
      );
      printList(options, hosts, {
        NAME: ({ name }) => name,
        STATE: ({ state }) => state,
        UUID: ({ uuid }) => uuid,
        LABELS: ({ labels }) => formatLabels(labels),
      });
    });

  withRoot(host.command("label"))
    .description("set or remove the labels by which guests are placed")
    .argument("<host>", "its name or UUID")
    .argument("<label...>", "KEY=VALUE to set one, or KEY- to remove one")
    .action(async (key: string, words: string[], { root }: RootOptions) => {
      const removes = (word: string): boolean => /^[^=]+-$/.test(word);
      const change = {
        labels: words.filter((word) => !removes(word)).map(parseLabel),
        unlabel: words.filter(removes).map((word) => word.slice(0, -1)),
      };
      await withHost(root, key, (bus, { uuid }) =>
        bus.peer("cluster", uuid).call(Cluster.clusterChangeHost, change),
      );
    });

  withMoveOptions(host.command("drain"))
    .description("move every guest off a host, and place no more on it")
    .argument("<host>", "its name or UUID")
    .action(async (key: string, options: RootOptions & OutputOptions & MoveOptions) => {
      const request = { flags: moveFlags(options) };
      const { moves } = await withHost(options.root, key, (bus, { uuid }) =>
        bus.peer("scheduler", uuid).call(Scheduler.schedulerDrain, request),
      );
      printMoves(options, moves);
    });

  listing(host.command("restore"))
    .description("place guests on a drained host again, and bring back those that it had")
    .argument("<host>", "its name or UUID")
    .option("--leave-guests", "leave them where they are now")
    .action(async (key: string, options: RootOptions & OutputOptions & { leaveGuests?: boolean }) => {
      const request = { leaveGuests: options.leaveGuests ?? false };
      const { moves } = await withHost(options.root, key, (bus, { uuid }) =>
        bus.peer("scheduler", uuid).call(Scheduler.schedulerRestore, request),
      );
      printMoves(options, moves);
    });

  withRoot(host.command("remove"))
    .alias("revoke")
    .description("revoke a host's credentials, and forget it; its leases stay until they are broken")
    .argument("<host>", "its name or UUID")
    .action((key: string, { root }: RootOptions) =>
      withBus(root, async (bus) => {
        const { uuid } = findHost(await listHosts(bus), key);
        await bus.peer("cluster").call(Cluster.clusterRemoveHost, { uuid });
      }),
    );
}
