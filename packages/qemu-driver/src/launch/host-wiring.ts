import { constants, symlinkSync } from "node:fs";
import { type FileHandle, open, realpath, stat } from "node:fs/promises";
import { dirname, isAbsolute, join } from "node:path";
import { Descriptor, failedTo, listenOn, O_PATH } from "@virtbus/host";
import { type LogOutput, virtError } from "@virtbus/protocol";
import type { QemuAccount } from "../account.js";
import { plainWiring } from "../command-line/build.js";
import type { FileNeed, Wiring } from "../command-line/command.js";
import { type Loans, Permission, permits } from "./loans.js";

/** Links of this prefix, in a run's folder, point at the sockets that the run made elsewhere. */
export const OUTSIDE_LINK = "outside-";

const FIRST_INHERITED_FD = 3;

/** Wires nothing, and notes all that a command line asks for. */
export class Needs implements Wiring {
  readonly files: Map<string, FileNeed> = new Map();
  readonly listeners: string[] = [];
  readonly logs: Map<string, LogOutput> = new Map();

  file(need: FileNeed): string {
    if (!isAbsolute(need.path))
      throw virtError("CONFIG_UNSUPPORTED", `the ${need.what} '${need.path}' must have an absolute path`);
    if (this.files.get(need.path)?.access !== "write") this.files.set(need.path, need);
    return plainWiring.file(need);
  }

  listener(path: string): { fd: number } | { path: string } {
    this.listeners.push(path);
    return plainWiring.listener(path);
  }

  log(id: string, output: LogOutput): string | undefined {
    this.logs.set(id, output);
    return plainWiring.log(id, output);
  }
}

async function canEnter(directory: string, account: QemuAccount): Promise<boolean> {
  if (!permits(await stat(directory), account, Permission.SEARCH)) return false;
  return directory === dirname(directory) || canEnter(dirname(directory), account);
}

/** Meets a command line's needs with descriptors that QEMU inherits. Dispose of it once QEMU has them. */
export class HostWiring implements Wiring, AsyncDisposable {
  /** What QEMU gets from descriptor 3 on. */
  readonly inherited: number[] = [];
  /** Arguments that must come with them. */
  readonly args: string[] = [];
  readonly #owned: (Descriptor | FileHandle)[] = [];
  readonly #files = new Map<string, string>();
  readonly #listeners = new Map<string, number>();
  readonly #logs = new Map<string, string>();

  /** Returns the number that QEMU will know the descriptor by. */
  inherit(fd: number): number {
    return this.inherited.push(fd) - 1 + FIRST_INHERITED_FD;
  }

  /**
   * A file below a folder that QEMU may not enter, such as a home, is handed over as a descriptor.
   * Nobody's folder has to be opened up for it.
   */
  async provideFile(
    { path, access, what }: FileNeed,
    account: QemuAccount,
    loans: Loans,
    token: string,
  ): Promise<void> {
    const handle = await open(path, O_PATH).catch(failedTo(`Cannot access ${what} '${path}'`));
    this.#owned.push(handle);
    if (!account.separate) return;
    const file = new Descriptor(handle.fd);
    if (what !== "folder" && (await handle.stat()).isDirectory())
      throw virtError("INVALID_ARG", `the ${what} '${path}' is a folder`);
    await loans.lend(file, access === "write" ? Permission.READ | Permission.WRITE : Permission.READ, token);
    const folders = new Set([dirname(path), dirname(await realpath(file.path))]);
    const reachable = await Promise.all([...folders].map((folder) => canEnter(folder, account)));
    if (reachable.includes(false)) this.#files.set(path, `/proc/self/fd/${this.inherit(handle.fd)}`);
  }

  /** We listen for QEMU, so clients can connect before it is up, and it needs no access to the folder. */
  provideListener(path: string, directory: string): void {
    if (dirname(path) !== directory) symlinkSync(path, join(directory, OUTSIDE_LINK + this.#listeners.size));
    this.#listeners.set(path, this.inherit(this.#own(listenOn(path, 0o600))));
  }

  /**
   * QEMU only holds the writing end, so while logd is away its writes fail and the guest goes on.
   * With a reading end of its own, a full pipe would freeze the guest.
   */
  provideLog(id: string, pipe: string): void {
    const fd = this.#own(Descriptor.open(pipe, constants.O_WRONLY | constants.O_NONBLOCK));
    const number = this.inherit(fd);
    this.args.push("-add-fd", `fd=${number},set=${number}`);
    this.#logs.set(id, `/dev/fdset/${number}`);
  }

  file({ path }: FileNeed): string {
    return this.#files.get(path) ?? path;
  }

  listener(path: string): { fd: number } | { path: string } {
    const fd = this.#listeners.get(path);
    return fd === undefined ? { path } : { fd };
  }

  log(id: string): string | undefined {
    return this.#logs.get(id);
  }

  /** Puts the real paths back into QEMU's words. */
  translate(words: string): string {
    const paths = new Map([...this.#files].map(([path, name]) => [name, path]));
    return words.replace(/\/proc\/self\/fd\/\d+/g, (name) => paths.get(name) ?? name);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    for (const owned of this.#owned.splice(0)) {
      if (owned instanceof Descriptor) owned[Symbol.dispose]();
      else await owned.close();
    }
  }

  #own(descriptor: Descriptor): number {
    this.#owned.push(descriptor);
    return descriptor.fd;
  }
}
