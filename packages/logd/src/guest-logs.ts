import { mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { isAbsolute, join } from "node:path";
import type { Logger } from "@virtbus/bus";
import { formatRecord, hasCode, makeNamedPipe, PARTIAL, parseRecord } from "@virtbus/host";
import {
  type LogCloseRequest,
  type LogOpenRequest,
  type LogOwner,
  LogSource,
  messageOf,
  virtError,
} from "@virtbus/protocol";
import * as v from "valibot";
import { Intake } from "./intake.js";
import type { LogLibrary, LogWriter } from "./library.js";

/** For each of a guest's pipes, in order, the files that it goes to. */
const Routes = v.object({ pipes: v.array(v.array(v.string())) });

const ROUTES_FILE = "routes.json";

/** A line in libvirt's form, which tools such as Cockpit look for. */
function stamped(note: string): string {
  return `${new Date().toISOString().replace("T", " ").replace("Z", "+0000")}: ${note}\n`;
}

/** The pipes through which running guests write their logs. The pipes outlive logd, which picks them up again. */
export class GuestLogs {
  /** By domain UUID. The first is the process's own output. */
  readonly #intakes = new Map<string, Intake[]>();

  constructor(
    private readonly directory: string,
    private readonly library: LogLibrary,
    private readonly log: Logger,
  ) {
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    for (const uuid of readdirSync(directory)) this.#resume(uuid);
  }

  /** Returns the pipes' paths. */
  open({ owner, outputs, note, more }: LogOpenRequest): string[] {
    const folder = this.#folder(owner.uuid);
    const routes = outputs.map(({ source, files }) => [
      ...(source === undefined ? [] : [{ path: this.#path(owner, source), append: true }]),
      ...files,
    ]);
    const relative = routes.flat().find(({ path }) => !isAbsolute(path));
    if (relative)
      throw virtError("INVALID_ARG", `the log file '${relative.path}' must have an absolute path`);
    if (!more) this.#discard(owner.uuid);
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

  /** Returns the last that the process said. */
  close({ owner, note }: LogCloseRequest): string {
    const [own] = this.#intakes.get(owner.uuid) ?? [];
    this.#discard(owner.uuid);
    if (note) this.#note(owner, note);
    return own?.tail.toString() ?? "";
  }

  /** Leaves the pipes for the next logd. */
  detach(): void {
    for (const intake of [...this.#intakes.values()].flat()) intake.close();
    this.#intakes.clear();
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

  #attach(uuid: string, routes: { path: string; append: boolean }[][], first = 0): Intake[] {
    const intakes = this.#intakes.get(uuid) ?? [];
    this.#intakes.set(uuid, intakes);
    for (const [index, files] of routes.entries()) {
      const writers: LogWriter[] = [];
      try {
        for (const { path, append } of files) writers.push(this.library.writer(path, append));
        intakes.push(new Intake(join(this.#folder(uuid), String(first + index)), writers, this.log));
      } catch (error) {
        for (const writer of writers) writer.close();
        throw error;
      }
    }
    return intakes;
  }

  #discard(uuid: string): void {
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
