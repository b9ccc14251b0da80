// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { createReadStream, existsSync, openSync, type ReadStream, statSync } from "node:fs";
import { createInterface } from "node:readline";
import { type Duplex, PassThrough, type Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { type LogReadRequest, LogSource, virtError } from "@virtbus/protocol";
import type { LogLibrary } from "./library.js";
import { logFiles } from "./rotation.js";

/** A follower that falls this far behind is cut off, so that it costs the guest and logd nothing. */
const MAX_LAG_BYTES = 8 * 1024 * 1024;

/** What a log holds at this instant. The open files are not affected by a later rotation. */
function snapshot(library: LogLibrary, path: string): ReadStream[] {
  return logFiles(path, library.boundsOf(path))
    .filter((file) => (statSync(file, { throwIfNoEntry: false })?.size ?? 0) > 0)
    .map((file) =>
      createReadStream(file, { fd: openSync(file, "r"), start: 0, end: statSync(file).size - 1 }),
    );
}

/** Whether an audit record, which is one line of JSON, is about the named object. */
function mentions(line: string, name: string): boolean {
  try {
    return JSON.parse(line).name === name;
  } catch {
    return false;
  }
}

async function* auditLines(file: Readable, name: string): AsyncGenerator<string> {
  for await (const line of createInterface({ input: file })) if (mentions(line, name)) yield `${line}\n`;
}

function pathsOf(library: LogLibrary, drivers: string[], { name, sources }: LogReadRequest): string[] {
  return sources.flatMap((source) =>
    source === LogSource.AUDIT
      ? library.auditPath
      : drivers.map((driver) => library.guestPath(driver, name, source)),
  );
}

/** Writes what is kept of the logs to the stream, and with `follow` all that is added to them after. */
export function readLogs(
  library: LogLibrary,
  drivers: string[],
  request: LogReadRequest,
  stream: Duplex,
): void {
  const { name, follow } = request;
  const paths = pathsOf(library, drivers, request);
  if (!follow && !paths.some((path) => path === library.auditPath || existsSync(path))) {
    throw virtError("NO_DOMAIN", `no domain named '${name}' has run on this host`);
  }
  // Nothing can be written between the snapshot and the following, so no byte is missed or repeated.
  const kept = paths.flatMap((path) => snapshot(library, path).map((file) => ({ file, path })));
  const later = new PassThrough();
  const add = (path: string, data: Buffer): void => {
    if (later.writableLength > MAX_LAG_BYTES)
      stream.destroy(virtError("OPERATION_FAILED", "the log grows faster than it is read"));
    else if (path !== library.auditPath || mentions(data.toString(), name)) later.write(data);
  };
  const stops = follow ? paths.map((path) => library.follow(path, (data) => add(path, data))) : [];
  stream.resume().once("close", () => {
    for (const stop of stops) stop();
    for (const { file } of kept) file.destroy();
    later.end();
  });
  async function* content(): AsyncGenerator<Buffer | string> {
    for (const { file, path } of kept) yield* path === library.auditPath ? auditLines(file, name) : file;
    if (follow) yield* later;
  }
  // A failure destroys the stream, which tells the reader.
  pipeline(content, stream).catch(() => {});
}
