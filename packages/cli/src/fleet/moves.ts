import { MigrateFlag, type Move } from "@virtbus/protocol";
import type { Command } from "commander";
import { type OutputOptions, printList } from "../listing.js";
import { listing } from "../options.js";

export interface MoveOptions {
  unsafe?: boolean;
  copyStorage?: boolean;
  tls?: boolean;
}

export function withMoveOptions(command: Command): Command {
  return listing(command)
    .option("--copy-storage", "copy the writable disks of a running guest, where storage is not shared")
    .option("--tls", "encrypt a guest's memory on its way")
    .option("--unsafe", "move a guest even if its disks' settings may corrupt them");
}

export function moveFlags({ unsafe, copyStorage, tls }: MoveOptions): number {
  return (
    (unsafe ? MigrateFlag.UNSAFE : 0) |
    (copyStorage ? MigrateFlag.COPY_DISKS : 0) |
    (tls ? MigrateFlag.TLS : 0)
  );
}

/** It fails if a guest has not moved. */
export function printMoves(options: OutputOptions, moves: Move[]): void {
  printList(options, moves, {
    GUEST: ({ name }) => name,
    "NOW ON": ({ host }) => host,
    REASON: ({ reason }) => reason.replace(/\s*\n\s*/g, " "),
  });
  const left = moves.filter(({ host }) => host === undefined);
  if (left.length > 0) throw new Error(`${left.length} of ${moves.length} guests did not move`);
}
