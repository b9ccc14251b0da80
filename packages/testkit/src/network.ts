import { execute, PYTHON, Started } from "./processes.js";

/** A network namespace of a test's own, with only its loopback at first. It goes, with all its links, when it is disposed of. */
export class NetworkNamespace implements AsyncDisposable {
  readonly path: string;
  /** Runs the command that follows it inside. */
  readonly prefix: string[];
  readonly #started: Started[];

  private constructor(
    private readonly holder: Started,
    also: string[],
  ) {
    this.path = `/proc/${holder.pid}/ns/net`;
    this.prefix = ["nsenter", `--target=${holder.pid}`, "--net", ...also];
    this.#started = [holder];
  }

  /** With "--mount", what is mounted in it is its own too. */
  static async create(...also: "--mount"[]): Promise<NetworkNamespace> {
    const script = "ip link set lo up; echo up; exec cat";
    const holder = new Started(["unshare", "--net", ...also, "sh", "-c", script]);
    await holder.prints(/up/);
    return new NetworkNamespace(holder, also);
  }

  /** Where we find what is at this path for those inside. */
  file(path: string): string {
    return `/proc/${this.holder.pid}/root${path}`;
  }

  run(...argv: string[]): Promise<string> {
    return execute(...this.prefix, ...argv);
  }

  /** Each line is one command of ip. */
  async ip(...lines: string[]): Promise<void> {
    for (const line of lines) await this.run("ip", ...line.split(" "));
  }

  start(...argv: string[]): Started {
    const started = new Started([...this.prefix, ...argv]);
    this.#started.push(started);
    return started;
  }

  python(script: string): Started {
    return this.start(PYTHON, "-u", "-c", `import socket\n${script}`);
  }

  /** Joins the two with a cable that has this name at both ends. */
  async connect(other: NetworkNamespace, link: string, ours: string[], theirs: string[]): Promise<void> {
    await this.ip(`link add name ${link} type veth peer name ${link} netns ${other.holder.pid}`);
    for (const [side, addresses] of [
      [this, ours],
      [other, theirs],
    ] as const) {
      await side.ip(
        ...addresses.map(
          (address) => `address add ${address} dev ${link}${address.includes(":") ? " nodad" : ""}`,
        ),
        `link set dev ${link} up`,
      );
    }
  }

  /** Its links and firewall, to compare before and after. */
  async snapshot(): Promise<string> {
    const links = await this.run("ip", "-brief", "link");
    return `${links.replace(/ .*/g, "")}\n${await this.run("nft", "--stateless", "list", "ruleset")}`;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(this.#started.map((started) => started.stop("SIGKILL")));
  }
}
