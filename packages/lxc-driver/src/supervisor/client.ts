import { type ChildProcess, spawn } from "node:child_process";
import { Descriptor, identify, type ProcessIdentity, unlessAborted, withDeadline } from "@virtbus/host";
import { VirtError, virtError } from "@virtbus/protocol";
import type { Answer, Created, Order, Request } from "../plan/order.js";
import { SUPERVISOR_PROGRAM } from "../programs.js";

/** How long a supervisor stays after its last container, for the start that often follows a stop. */
const LINGER_MS = 10_000;
/** For each program that makes a container: runc, and a mount for each image. Each gives up by itself before this. */
const STEP_PATIENCE_MS = 35_000;
/** A supervisor that takes longer to give a creation up is stuck on storage. */
const CANCEL_PATIENCE_MS = 3000;

interface Link {
  child: ChildProcess;
  identity: ProcessIdentity;
  waiting: Map<number, (answer: Answer) => void>;
  /** It has made a container, which may still need it. */
  used: boolean;
}

/**
 * The driver's way to the process that is its containers' parent and holds their consoles. That is
 * started with the first container, and goes on without the driver until its last one has ended.
 */
export class Supervisor {
  #link: Link | undefined;
  /** The tokens of the runs that it is kept for. */
  readonly #runs = new Set<string>();
  #linger: NodeJS.Timeout | undefined;
  #lastId = 0;

  constructor(private readonly logFile: string) {}

  /** Makes sure that there is one, until `letGo`. */
  hold(token: string): ProcessIdentity {
    clearTimeout(this.#linger);
    this.#link ??= this.#start();
    this.#runs.add(token);
    return this.#link.identity;
  }

  letGo(token: string): void {
    if (this.#runs.delete(token)) this.#lingerIfIdle();
  }

  /** It takes as long to start as a container does. */
  warmUp(): void {
    try {
      this.#link ??= this.#start();
      this.#lingerIfIdle();
    } catch {
      // The start that needs it will say why.
    }
  }

  /** After an abort it still waits, until nothing is being made any more or the supervisor is found stuck. */
  async create(order: Order, signal: AbortSignal): Promise<Created> {
    signal.throwIfAborted();
    const link = this.#link;
    if (!link) throw this.#lost();
    const id = ++this.#lastId;
    // A send that fails is followed by a disconnect, which answers for it.
    const send = (request: Request): void => void link.child.send(request, () => {});
    const answered = new Promise<Answer>((resolve) => link.waiting.set(id, resolve));
    send({ id, order });
    const images = [order.root, ...order.mounts].filter(({ kind }) => kind === "file" || kind === "block");
    const tooLate = (): never => {
      throw virtError("OPERATION_TIMEOUT", "the container was not made in time: its storage may not answer");
    };
    let answer: Answer;
    try {
      answer = await withDeadline(
        unlessAborted(answered, signal),
        STEP_PATIENCE_MS * (images.length + 1),
        tooLate,
      );
    } catch (error) {
      send({ id, cancel: true });
      await withDeadline(answered, CANCEL_PATIENCE_MS, () => this.#abandon(link));
      throw error;
    } finally {
      link.waiting.delete(id);
    }
    signal.throwIfAborted();
    if ("error" in answer) throw new VirtError(answer.error.code, answer.error.message);
    link.used = true;
    return answer.created;
  }

  dismiss(): void {
    clearTimeout(this.#linger);
    if (this.#link?.child.connected) this.#link.child.disconnect();
    this.#link = undefined;
  }

  /** The next start gets another supervisor. This one makes nothing more, should it ever go on. */
  #abandon(link: Link): void {
    if (this.#link === link) this.#link = undefined;
    if (!link.used) link.child.kill("SIGKILL");
    else if (link.child.connected) link.child.disconnect();
  }

  #lingerIfIdle(): void {
    clearTimeout(this.#linger);
    if (this.#runs.size === 0) this.#linger = setTimeout(() => this.dismiss(), LINGER_MS).unref();
  }

  #lost(): VirtError {
    return virtError("INTERNAL_ERROR", `the containers' supervisor has ended. ${this.logFile} may say why`);
  }

  #start(): Link {
    using log = Descriptor.open(this.logFile, "a", 0o600);
    const child = spawn(process.execPath, ["--max-semi-space-size=1", SUPERVISOR_PROGRAM], {
      ...{ cwd: "/", env: { PATH: process.env.PATH }, detached: true },
      stdio: ["ignore", "ignore", log.fd, "ipc"],
    });
    child.on("error", () => {}).unref();
    const identity = child.pid === undefined ? undefined : identify(child.pid);
    if (!identity) throw this.#lost();
    const link: Link = { child, identity, waiting: new Map(), used: false };
    child.on("message", (answer: Answer) => link.waiting.get(answer.id)?.(answer));
    child.once("disconnect", () => {
      if (this.#link === link) this.#link = undefined;
      const { code, message } = this.#lost();
      for (const [id, answer] of link.waiting) answer({ id, error: { code, message } });
    });
    return link;
  }
}
