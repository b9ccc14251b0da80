// biome-ignore lint/style/noRestrictedImports: only the pseudo-terminal that the hypervisor made
import { closeSync, constants, openSync } from "node:fs";
import type { Duplex } from "node:stream";
import { ReadStream } from "node:tty";
import type { Devices } from "@virtbus/conf";
import { systemError } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";
import type { ConsolePort } from "./hypervisor.js";

function openTerminal(path: string): Duplex {
  let fd: number;
  try {
    fd = openSync(path, constants.O_RDWR | constants.O_NOCTTY | constants.O_NONBLOCK);
  } catch (error) {
    throw systemError(`Cannot open the console '${path}'`, error);
  }
  // Despite its name it also writes. It opens the terminal anew, and leaves our descriptor for us to close.
  const terminal = new ReadStream(fd);
  if (Reflect.get(terminal, "_handle")?.fd !== fd) closeSync(fd);
  return terminal;
}

/** The console with this alias, or the first. */
export function consolePort({ consoles, serials }: Devices, alias: string | undefined): ConsolePort {
  const device = [...consoles, ...serials].find(
    (candidate) => alias === undefined || candidate.alias === alias,
  );
  if (!device) throw virtError("INTERNAL_ERROR", `cannot find character device ${alias ?? "<null>"}`);
  const path = device.type === "pty" ? device.source?.path : undefined;
  if (!path) throw virtError("INTERNAL_ERROR", `character device ${device.alias} is not using a PTY`);
  return { key: path, open: () => openTerminal(path) };
}
