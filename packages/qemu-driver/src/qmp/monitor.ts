import { randomBytes } from "node:crypto";
import type { Socket } from "node:net";
import { sendWithDescriptor } from "@virtbus/host";
import { type VirtError, virtError } from "@virtbus/protocol";
import type { QmpEvent, QmpReturn } from "./commands.js";
import { EventThrottle } from "./event-throttle.js";
import { parseCommand, parseObject, toJson } from "./json.js";
import { readLines } from "./lines.js";

const MAX_LINE_BYTES = 32 * 1024 * 1024;
const USUAL_TIMEOUT_MS = 25_000;
const GLANCE_MS = 2000;

/** For commands whose time depends on the size of the guest. */
export const LONG_TIMEOUT_MS = 3_600_000;
/** For a command that may wait for a slow server or a key's derivation. QEMU also answers nothing while it reads or writes a slow file. */
export const PATIENT = { timeoutMs: LONG_TIMEOUT_MS };

interface Answer {
  line: string;
  return?: unknown;
  error?: { desc: string };
}

interface Pending {
  sentAt: number;
  resolve(answer: Answer): void;
  reject(error: VirtError): void;
}

export interface ExecuteOptions {
  timeoutMs?: number;
  /** A descriptor to send with the command. */
  fd?: number;
}

/** A QMP connection. Commands may be sent at once and together: QEMU answers them in order. */
export class Monitor {
  /** Resolves when the connection has ended, which it does when QEMU exits. */
  readonly closed: Promise<void>;
  /** In the order of sending. One that timed out stays until QEMU answers it. */
  readonly #pending = new Map<string, Pending>();
  /** QEMU may still owe an answer to the service before us, which must not be taken for ours. */
  readonly #idPrefix = `virtbus-${randomBytes(3).toString("hex")}-`;
  readonly #events: EventThrottle;
  #serial = 0;
  #listening = true;

  constructor(
    private readonly socket: Socket,
    onEvent: (event: QmpEvent) => void,
  ) {
    this.#events = new EventThrottle(onEvent);
    this.closed = readLines(socket, MAX_LINE_BYTES, (line) => {
      if (this.#listening) this.#receive(line);
      return this.#listening;
    });
    void this.closed.then(() => {
      this.#events.flush();
      for (const { reject } of this.#pending.values()) reject(gone());
      this.#pending.clear();
    });
    // If this fails, so does every command after it.
    this.execute("qmp_capabilities").catch(() => {});
  }

  get isClosed(): boolean {
    return this.socket.destroyed;
  }

  /** For how long QEMU has owed an answer, if it does. */
  get waitedMs(): number | undefined {
    const [oldest] = this.#pending.values();
    return oldest && performance.now() - oldest.sentAt;
  }

  async execute<Command extends string>(
    command: Command,
    args?: object,
    options: ExecuteOptions = {},
  ): Promise<QmpReturn<Command>> {
    const answer = await this.#send(command, toJson({ execute: command, arguments: args }), options);
    if (answer.error) {
      throw virtError("INTERNAL_ERROR", `unable to execute QEMU command '${command}': ${answer.error.desc}`);
    }
    // QEMU's schema, which QmpReturns repeats, promises this shape.
    return answer.return as QmpReturn<Command>;
  }

  /** For reads that must not wait for a guest: undefined if QEMU is stuck, gone, or cannot say. */
  async glance<Command extends string>(
    command: Command,
    args?: object,
  ): Promise<QmpReturn<Command> | undefined> {
    if ((this.waitedMs ?? 0) > GLANCE_MS) return undefined;
    return this.execute(command, args, { timeoutMs: GLANCE_MS }).catch(() => undefined);
  }

  /** Sends a client's own command. Neither it nor the answer is written anew, so 64-bit numbers stay exact. */
  async passThrough(json: string): Promise<string> {
    const command = parseCommand(json);
    if (typeof command?.execute !== "string" || "id" in command) {
      throw virtError(
        "INTERNAL_ERROR",
        'cannot parse json: expected one object with "execute" and without "id"',
      );
    }
    return (await this.#send(command.execute, json.trim(), PATIENT)).line;
  }

  close(): void {
    this.#listening = false;
    this.#events.stop();
    this.socket.destroy();
  }

  #send(name: string, json: string, { timeoutMs = USUAL_TIMEOUT_MS, fd }: ExecuteOptions): Promise<Answer> {
    let timer: NodeJS.Timeout | undefined;
    return new Promise<Answer>((resolve, reject) => {
      if (!this.socket.writable) throw gone();
      const id = this.#idPrefix + ++this.#serial;
      const text = `${json.slice(0, -1)},"id":"${id}"}\n`;
      if (fd === undefined) this.socket.write(text);
      else sendWithDescriptor(this.socket, Buffer.from(text), fd);
      this.#pending.set(id, { sentAt: performance.now(), resolve, reject });
      const late = `QEMU did not answer '${name}' in ${timeoutMs / 1000} s`;
      timer = setTimeout(() => reject(virtError("OPERATION_TIMEOUT", late)), timeoutMs);
    }).finally(() => clearTimeout(timer));
  }

  #receive(line: string): void {
    const message: Partial<QmpEvent> & Omit<Answer, "line"> & { id?: string } = parseObject(line) ?? {};
    const { event, data, timestamp } = message;
    if (event && timestamp) {
      this.#events.offer({ event, data, timestamp });
      return;
    }
    this.#events.flush();
    // QEMU cannot name the command that it failed to parse, but that is the oldest one.
    const id = message.id ?? (message.error && this.#pending.keys().next().value) ?? "";
    this.#pending.get(id)?.resolve({ ...message, line });
    this.#pending.delete(id);
  }
}

function gone(): VirtError {
  return virtError("OPERATION_FAILED", "domain is no longer running");
}
