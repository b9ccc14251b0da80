import { mkdirSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Scratch } from "./files.js";
import { execute, Started } from "./processes.js";
import { eventually } from "./waiting.js";

/**
 * A FUSE mount whose server can be stopped, and which then hangs as a dead NFS mount does. It needs root.
 * A test must not touch `path` while it hangs: `behind` reaches the same files.
 */
export class HangingMount implements AsyncDisposable {
  private constructor(
    readonly path: string,
    private readonly scratch: Scratch,
    private readonly server: Started,
  ) {}

  /** Mounts it at `path`, or in a folder of its own. Make it after what uses it, so that it is disposed of first. */
  static async create(path?: string): Promise<HangingMount> {
    const scratch = new Scratch();
    const target = path ?? scratch.file("mount");
    for (const folder of [scratch.file("behind"), target])
      mkdirSync(folder, { recursive: true, mode: 0o755 });
    const options = "attr_timeout=0,entry_timeout=0";
    const server = new Started(["bindfs", "-f", "-o", options, scratch.file("behind"), target]);
    await eventually(
      () => readFileSync("/proc/self/mountinfo", "utf8").includes(` ${target} `) || !server.running,
    );
    if (!server.running) throw new Error(`bindfs failed: ${server.stderr}`);
    return new HangingMount(target, scratch, server);
  }

  /** The path of a file on the mount, which is written if `content` is given. */
  file(name: string, content?: string | Uint8Array): string {
    this.scratch.file(join("behind", name), content);
    return join(this.path, name);
  }

  /** The same file where the server keeps it, which never hangs. */
  behind(name = ""): string {
    return this.scratch.file(join("behind", name));
  }

  async hang(): Promise<void> {
    process.kill(this.server.pid, "SIGSTOP");
    const threads = `/proc/${this.server.pid}/task`;
    const isStopped = (thread: string): boolean =>
      readFileSync(join(threads, thread, "status"), "utf8").includes("\nState:\tT");
    await eventually(() => readdirSync(threads).every(isStopped));
  }

  revive(): void {
    process.kill(this.server.pid, "SIGCONT");
  }

  async [Symbol.asyncDispose](): Promise<void> {
    // With its server gone, the kernel fails all the calls that wait.
    await this.server.stop("SIGKILL");
    await execute("umount", "--lazy", "--no-canonicalize", this.path).catch(() => {});
    this.scratch[Symbol.dispose]();
  }
}
