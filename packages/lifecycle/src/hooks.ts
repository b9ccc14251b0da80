import { constants } from "node:fs";
import { join } from "node:path";
import type { Logger, ServiceContext } from "@virtbus/bus";
import { hasCode, ifMissing, runToEnd, userFiles } from "@virtbus/host";
import { messageOf, virtError } from "@virtbus/protocol";

export interface HookSettings {
  /** In seconds, for each script. */
  hookTimeout?: number;
}

const DEFAULT_TIMEOUT_S = 30;

/** A hook's arguments: the object's name, the operation, "begin" or "end", and one more. */
export type HookCall = [name: string, operation: string, phase: string, extra?: string];

/** For `.catch`: a path that leads nowhere, or that we may not use, is no script. */
function ifUnusable(thrown: unknown): undefined {
  return hasCode(thrown, "EACCES", "ELOOP") ? undefined : ifMissing(thrown);
}

async function isScript(path: string): Promise<boolean> {
  if (!(await userFiles.stat(path).catch(ifUnusable))?.isFile()) return false;
  return (await userFiles.access(path, constants.X_OK).then(() => true, ifUnusable)) ?? false;
}

/** The administrator's scripts for one kind of object, with libvirt's names, arguments and input. */
export class Hooks {
  readonly #path: string;
  readonly #log: Logger;
  readonly #timeoutMs: number;

  constructor(
    kind: string,
    { layout, log }: Pick<ServiceContext, "layout" | "log">,
    { hookTimeout = DEFAULT_TIMEOUT_S }: HookSettings = {},
  ) {
    this.#path = join(layout.hooks, kind);
    this.#log = log;
    this.#timeoutMs = hookTimeout * 1000;
  }

  /** Stops at the first script that fails, and throws its words. The XML is only made if there is a script. */
  async require(call: HookCall, xml: () => string, signal?: AbortSignal): Promise<void> {
    for (const script of await this.#scripts()) await this.#run(script, call, xml(), signal);
  }

  /** For what has already happened: every script runs, and a failure is logged. */
  async notify(call: HookCall, xml: () => string): Promise<void> {
    const warn = (error: unknown): undefined => void this.#log.warn(messageOf(error));
    for (const script of (await this.#scripts().catch(warn)) ?? [])
      await this.#run(script, call, xml()).catch(warn);
  }

  /** Each script may print XML to take the place of its input. */
  async filter(call: HookCall, xml: string): Promise<string> {
    let result = xml;
    for (const script of await this.#scripts())
      result = (await this.#run(script, call, result)).trim() || result;
    return result;
  }

  /** They are looked for each time, so a new one needs no restart. */
  async #scripts(): Promise<string[]> {
    const folder = `${this.#path}.d`;
    const hasFolder = (await userFiles.stat(folder).catch(ifMissing))?.isDirectory();
    const names = hasFolder ? (await userFiles.readdir(folder)).sort() : [];
    const scripts: string[] = [];
    for (const path of [this.#path, ...names.map((name) => join(folder, name))])
      if (await isScript(path)) scripts.push(path);
    return scripts;
  }

  async #run(
    script: string,
    [name, operation, phase, extra = "-"]: HookCall,
    input: string,
    signal?: AbortSignal,
  ): Promise<string> {
    const args = [name, operation, phase, extra];
    const fail = (why: string): never => {
      signal?.throwIfAborted();
      throw virtError("HOOK_SCRIPT_FAILED", `${script} ${args.join(" ")}: ${why}`);
    };
    const { status, stdout, stderr } = await runToEnd(script, args, {
      input,
      signal,
      timeoutMs: this.#timeoutMs,
    }).catch((error: unknown) => fail(messageOf(error)));
    return status === 0 ? stdout : fail(`unexpected exit status ${status}: ${stderr.trim().slice(-4096)}`);
  }
}
