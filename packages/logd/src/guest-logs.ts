// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { isAbsolute, join } from "node:path";
import type { Logger } from "@virtbus/bus";
import {
  formatRecord,
  hasCode,
  makeNamedPipe,
  PARTIAL,
  parseRecord,
  unlessAborted,
  withDeadline,
} from "@virtbus/host";
import {
  type LogCloseRequest,
  type LogFile,
  type LogOpenRequest,
  type LogOwner,
  LogSource,
  messageOf,
  virtError,
} from "@virtbus/protocol";
import * as v from "valibot";
import { Intake } from "./intake.js";
import type { LogLibrary, LogWriter } from "./library.js";
import { UserLogs } from "./user-logs.js";

/** For each of a guest's pipes, in order, the files that it goes to. */
const Routes = v.object({ pipes: v.array(v.array(v.string())) });

const ROUTES_FILE = "routes.json";
/** Less than the deadline of the call, so that no pipe is made for a caller who has given up. */
const OPEN_PATIENCE_MS = 12_000;

/** A line in libvirt's form, which tools such as Cockpit look for. */
function stamped(note: string): string {
  return `${new Date().toISOString().replace("T", " ").replace("Z", "+0000")}: ${note}\n`;
}

/** The pipes through which running guests write their logs. The pipes outlive logd, which picks them up again. */
export class GuestLogs {
  /** By domain UUID. The first is the process's own output. */
  readonly #intakes = new Map<string, Intake[]>();
  /** The calls that wait for users' files to open, with their domains' UUIDs. */
  readonly #opening = new Map<AbortController, string>();
  readonly #userLogs: UserLogs;

  constructor(
    private readonly directory: string,
    private readonly library: LogLibrary,
    private readonly log: Logger,
  ) {
    this.#userLogs = new UserLogs(library.directory, log);
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    for (const uuid of readdirSync(directory)) this.#resume(uuid);
  }

  /** Returns the pipes' paths. */
  async open(request: LogOpenRequest): Promise<string[]> {
    const { owner, outputs, more } = request;
    const folder = this.#folder(owner.uuid);
    const routes = outputs.map(({ source, files }) => [
      ...(source === undefined ? [] : [{ path: this.#path(owner, source), append: true }]),
      ...files,
    ]);
    const relative = routes.flat().find(({ path }) => !isAbsolute(path));
    if (relative)
      throw virtError("INVALID_ARG", `the log file '${relative.path}' must have an absolute path`);
    if (!more) this.#discard(owner.uuid);
    const theirs = routes.flat().filter(({ path }) => !this.library.owns(path));
    const opening = new AbortController();
    this.#opening.set(opening, owner.uuid);
    try {
      const prepared = unlessAborted(this.#userLogs.prepare(theirs, opening.signal), opening.signal);
      await withDeadline(prepared, OPEN_PATIENCE_MS, () => {
        const paths = theirs.map(({ path }) => `'${path}'`).join(", ");
        throw virtError("OPERATION_TIMEOUT", `the storage of the log files ${paths} does not answer`);
      });
      opening.signal.throwIfAborted();
      return this.#makePipes(request, folder, routes);
    } finally {
      this.#opening.delete(opening);
      opening.abort();
    }
  }

  /** Returns the last that the process said. */
  async close({ owner, note }: LogCloseRequest): Promise<string> {
    const intakes = this.#intakes.get(owner.uuid) ?? [];
    this.#discard(owner.uuid);
    if (note) this.#note(owner, note);
    await Promise.all(intakes.map((intake) => intake.flushed()));
    return intakes[0]?.tail.toString() ?? "";
  }

  /** Fails the calls that still wait for users' files. */
  abortOpening(): void {
    for (const opening of this.#opening.keys())
      opening.abort(virtError("OPERATION_ABORTED", "logd is stopping"));
  }

  /** Leaves the pipes for the next logd. */
  async detach(): Promise<void> {
    const intakes = [...this.#intakes.values()].flat();
    this.#intakes.clear();
    for (const intake of intakes) intake.close();
    await Promise.all(intakes.map((intake) => intake.flushed()));
  }

  #makePipes({ owner, note, more }: LogOpenRequest, folder: string, routes: LogFile[][]): string[] {
    const file = join(folder, ROUTES_FILE);
    const earlier = more ? parseRecord(file, Routes).pipes : [];
    const pipes = routes.map((_, index) => join(folder, String(earlier.length + index)));
    try {
      mkdirSync(folder, { recursive: true });
      for (const pipe of pipes) makeNamedPipe(pipe);
      this.#attach(owner.uuid, routes, earlier.length);
      // No fsync: the pipes do not outlive the host either.
      const all = [...earlier, ...routes.map((files) => files.map(({ path }) => path))];
      writeFileSync(file + PARTIAL, formatRecord({ pipes: all }));
      renameSync(file + PARTIAL, file);
    } catch (error) {
      if (!more) this.#discard(owner.uuid);
      for (const intake of this.#intakes.get(owner.uuid)?.splice(earlier.length) ?? []) intake.close();
      for (const pipe of pipes) rmSync(pipe, { force: true });
      throw error;
    }
    if (!more) this.#note(owner, note);
    return pipes;
  }

  #resume(uuid: string): void {
    try {
      const { pipes } = parseRecord(join(this.#folder(uuid), ROUTES_FILE), Routes);
      const intakes = this.#attach(
        uuid,
        pipes.map((paths) => paths.map((path) => ({ path, append: true }))),
      );
      if (!intakes.some((intake) => intake.hadWriter)) this.#discard(uuid);
    } catch (error) {
      // Without its routes, it is of a call that a crash cut short, and no guest was told of it.
      if (hasCode(error, "ENOENT") && !this.#intakes.has(uuid)) this.#discard(uuid);
      else this.log.warn(`the logs of ${uuid} were not picked up again: ${messageOf(error)}`);
    }
  }

  #attach(uuid: string, routes: LogFile[][], first = 0): Intake[] {
    const intakes = this.#intakes.get(uuid) ?? [];
    this.#intakes.set(uuid, intakes);
    for (const [index, files] of routes.entries()) {
      const writers: LogWriter[] = [];
      try {
        for (const file of files) writers.push(this.#writer(file));
        intakes.push(new Intake(join(this.#folder(uuid), String(first + index)), writers, this.log));
      } catch (error) {
        for (const writer of writers) writer.close();
        throw error;
      }
    }
    return intakes;
  }

  #writer({ path, append }: LogFile): LogWriter {
    return this.library.owns(path) ? this.library.writer(path, append) : this.#userLogs.writer(path);
  }

  #discard(uuid: string): void {
    for (const [opening, itsUuid] of this.#opening)
      if (itsUuid === uuid) opening.abort(virtError("OPERATION_ABORTED", "the run has ended"));
    for (const intake of this.#intakes.get(uuid) ?? []) intake.close();
    this.#intakes.delete(uuid);
    rmSync(this.#folder(uuid), { recursive: true, force: true });
  }

  #note(owner: LogOwner, note: string): void {
    try {
      this.library.append(this.#path(owner, LogSource.PROCESS), stamped(note));
    } catch (error) {
      this.log.error(`cannot write the log of '${owner.name}': ${messageOf(error)}`);
    }
  }

  #path({ driver, name }: LogOwner, source: number): string {
    return this.library.guestPath(driver, name, source);
  }

  #folder(uuid: string): string {
    if (!/^[\da-f-]{36}$/.test(uuid)) throw virtError("INVALID_ARG", `'${uuid}' is not a UUID`);
    return join(this.directory, uuid);
  }
}
