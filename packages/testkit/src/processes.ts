import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { eventually } from "./waiting.js";

export const isRoot: boolean = process.geteuid?.() === 0;

/** For `skipIf`: true, and said aloud, where a test needs root and a user runs it. In CI nothing is skipped. */
export function lacksRoot(what: string): boolean {
  if (isRoot || process.env.CI) return false;
  console.warn(`Skipped, because it needs root: ${what}`);
  return true;
}

/** The command that runs `argv` as another user, in only these further groups. */
export function asUser(uid: number, argv: string[], gids: number[] = []): string[] {
  return ["setpriv", `--reuid=${uid}`, `--regid=${uid}`, `--groups=${[uid, ...gids].join()}`, "--", ...argv];
}

/** A program that a test started. */
export class Started {
  stdout = "";
  stderr = "";
  /** The exit code, or null after a signal. */
  readonly ended: Promise<number | null>;
  readonly #child: ChildProcessWithoutNullStreams;
  #seen = 0;

  constructor(
    readonly argv: string[],
    env: NodeJS.ProcessEnv = {},
  ) {
    this.#child = spawn(argv[0] ?? "", argv.slice(1), { env: { ...process.env, LC_ALL: "C.UTF-8", ...env } });
    for (const stream of ["stdout", "stderr"] as const) {
      this.#child[stream].setEncoding("utf8").on("data", (text: string) => {
        this[stream] += text;
      });
    }
    this.#child.stdin.on("error", () => {});
    this.ended = new Promise((resolve, reject) => this.#child.once("error", reject).once("close", resolve));
  }

  get pid(): number {
    return this.#child.pid ?? -1;
  }

  get running(): boolean {
    return this.#child.exitCode === null && this.#child.signalCode === null;
  }

  write(text: string): void {
    this.#child.stdin.write(text);
  }

  /** Waits for output that has not been waited for yet, and returns the match. */
  async prints(pattern: RegExp): Promise<RegExpMatchArray> {
    const search = (): RegExpMatchArray | null => this.stdout.slice(this.#seen).match(pattern);
    await eventually(() => search() !== null || !this.running).catch(() => {});
    if (!search() && !this.running) await this.ended;
    const match = search();
    if (!match)
      throw new Error(
        `${this.argv.join(" ")} did not print ${pattern}:\n${this.stdout.slice(-2000)}\n${this.stderr}`,
      );
    this.#seen += (match.index ?? 0) + match[0].length;
    return match;
  }

  async stop(signal: NodeJS.Signals = "SIGTERM"): Promise<number | null> {
    this.#child.kill(signal);
    return this.ended;
  }

  /** Ends its input, and returns its output. It throws with the program's words if that fails. */
  async output(): Promise<string> {
    this.#child.stdin.end();
    if ((await this.ended) !== 0)
      throw new Error(`${this.stderr}${this.stdout}`.trim() || `${this.argv[0]} failed`);
    return this.stdout.trim();
  }
}

export function execute(...argv: string[]): Promise<string> {
  return new Started(argv).output();
}

/** Debian's own Python, which has libvirt's bindings. */
export const PYTHON = "/usr/bin/python3";

/** For programs that insist on a terminal. */
export function inTerminal(argv: string[]): Started {
  return new Started([
    PYTHON,
    "-c",
    "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))",
    ...argv,
  ]);
}

/** The living processes that have this text in an argument. Use text that only the test's own processes can have. */
export function processesWith(text: string): number[] {
  return readdirSync("/proc")
    .filter((entry) => /^\d+$/.test(entry))
    .filter((pid) => {
      try {
        return readFileSync(`/proc/${pid}/cmdline`, "utf8").includes(text);
      } catch {
        return false;
      }
    })
    .map(Number);
}

/** Throws unless the document is valid by one of libvirt's own schemas, such as "domain". */
export async function fitsSchema(xml: string, schema: string): Promise<void> {
  const xmllint = new Started([
    "xmllint",
    "--noout",
    "--relaxng",
    `/usr/share/libvirt/schemas/${schema}.rng`,
    "-",
  ]);
  xmllint.write(xml);
  await xmllint.output();
}
