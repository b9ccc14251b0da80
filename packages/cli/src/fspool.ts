import { open } from "node:fs/promises";
import { resolve } from "node:path";
import type { Readable } from "node:stream";
import { finished, pipeline } from "node:stream/promises";
import type { Peer } from "@virtbus/bus";
import { failedTo } from "@virtbus/host";
import { FilesystemPools as Calls, type FsItemRequest } from "@virtbus/protocol";
import type { Command } from "commander";
import { withService } from "./connect.js";
import { print, readableSize } from "./listing.js";
import { formatTable } from "./table.js";

interface Options {
  root?: string;
  json?: boolean;
  path?: string;
  toPool?: string;
}

function withDriver<T>({ root }: Options, use: (driver: Peer) => Promise<T>): Promise<T> {
  return withService(root, "storage-driver", use);
}

async function archiveAt(file: string): Promise<Readable> {
  if (file === "-") return process.stdin;
  return (await open(file).catch(failedTo(`cannot read '${file}'`))).createReadStream({
    highWaterMark: 1 << 20,
  });
}

async function fill(driver: Peer, item: FsItemRequest, archive: Readable): Promise<void> {
  const { stream } = await driver.open(Calls.fsItemFill, item);
  // The driver ends its side once the item is in place.
  await Promise.all([pipeline(archive, stream), finished(stream.resume())]);
}

/** Adds the commands of `virtbus fspool`. `withRoot` gives each the option that finds the host. */
export function addFsPoolCommands(fspool: Command, withRoot: (command: Command) => Command): void {
  const command = (usage: string, description: string): Command =>
    withRoot(fspool.command(usage)).description(description);
  const printing = (usage: string, description: string): Command =>
    command(usage, description).option("--json", "print JSON");

  printing("create <pool>", "make a pool, and print its path")
    .option("--path <dir>", "its folder (default: one with virtbus's own state)")
    .action(async (name: string, options: Options) => {
      const path = options.path === undefined ? undefined : resolve(options.path);
      const pool = await withDriver(options, (driver) => driver.call(Calls.fsPoolCreate, { name, path }));
      print(options, pool, pool.path);
    });

  printing("list", "list the pools").action(async (options: Options) => {
    const { pools } = await withDriver(options, (driver) => driver.call(Calls.fsPoolList, {}));
    print(
      options,
      pools,
      formatTable(
        ["NAME", "PATH"],
        pools.map(({ name, path }) => [name, path]),
      ),
    );
  });

  command("forget <pool>", "forget a pool, and leave its folder and items as they are").action(
    async (name: string, options: Options) =>
      void (await withDriver(options, (driver) => driver.call(Calls.fsPoolForget, { name }))),
  );

  printing("items <pool>", "list a pool's items").action(async (name: string, options: Options) => {
    const { items } = await withDriver(options, (driver) => driver.call(Calls.fsItemList, { name }));
    const rows = items.map((item) => [item.name, readableSize(Number(item.allocation ?? 0)), item.path]);
    print(options, items, formatTable(["NAME", "SIZE", "PATH"], rows));
  });

  for (const [name, call, description] of [
    ["create-item", Calls.fsItemCreate, "make an empty item, and print its path"],
    ["path", Calls.fsItemLookup, "print an item's path"],
  ] as const) {
    printing(`${name} <pool> <item>`, description).action(
      async (pool: string, name: string, options: Options) => {
        const item = await withDriver(options, (driver) => driver.call(call, { pool, name }));
        print(options, item, item.path);
      },
    );
  }

  printing("clone <pool> <item> <new-item>", "copy an item, and print the copy's path")
    .option("--to-pool <pool>", "put the copy in another pool")
    .action(async (pool: string, name: string, copy: string, options: Options) => {
      const request = { source: { pool, name }, target: { pool: options.toPool ?? pool, name: copy } };
      const item = await withDriver(options, (driver) => driver.call(Calls.fsItemClone, request));
      print(options, item, item.path);
    });

  command(
    "fill <pool> <item> [archive]",
    "unpack a tar archive, or standard input, into a new or empty item",
  ).action(async (pool: string, name: string, file: string | undefined, options: Options) => {
    const archive = await archiveAt(file ?? "-");
    await withDriver(options, (driver) => fill(driver, { pool, name }, archive));
  });

  command("delete-item <pool> <item>", "delete an item with all that is in it").action(
    async (pool: string, name: string, options: Options) =>
      void (await withDriver(options, (driver) => driver.call(Calls.fsItemDelete, { pool, name }))),
  );
}
