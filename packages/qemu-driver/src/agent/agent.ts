import { randomInt } from "node:crypto";
import type { Socket } from "node:net";
import { failedTo, type Schema, userFiles } from "@virtbus/host";
import { JobQueue } from "@virtbus/lifecycle";
import { hasMoreValuesThan, isVirtError, MAX_STRING_BYTES, VirtError, virtError } from "@virtbus/protocol";
import * as v from "valibot";
import { MAX_JSON_VALUES, parseCommand, parseObject } from "../qmp/json.js";
import { readLines } from "../qmp/lines.js";
import { LONG_TIMEOUT_MS } from "../qmp/monitor.js";

const SYNC_TIMEOUT_MS = 5000;
const USUAL_TIMEOUT_MS = 20_000;
/** Before an answer, there can be a few that we gave up on. An agent that sends more lines is cut off. */
const MAX_SKIPPED_LINES = 1000;
/** A longer line is neither an error nor the answer to a sync, and is not parsed to find that out. */
const SHORT_LINE = 64 * 1024;

/** A client's time-out in seconds, with its special values. Undefined is the default. */
export function timeoutMsOf(seconds: number): number | undefined {
  if (seconds < -2)
    throw virtError("INVALID_ARG", `guest agent timeout '${seconds}' is less than the minimum '-2'`);
  if (seconds === -1) return undefined;
  return seconds === -2 ? LONG_TIMEOUT_MS : Math.min(Math.max(seconds * 1000, 1), LONG_TIMEOUT_MS);
}

/** No UTF-8 text holds this byte, so it makes the agent drop a half-sent command. It answers with one too. */
const RESET = Buffer.from([0xff]);

const Failure = v.object({
  error: v.object({ class: v.optional(v.string()), desc: v.optional(v.string(), "unknown error") }),
});

/** The agent is too old for the command, or has been told not to take it. */
export class UnknownCommand extends VirtError {}

const unresponsive = (why: string): VirtError => virtError("AGENT_UNRESPONSIVE", why);

/** The guest agent. The guest controls all that comes from it, so every answer is bounded, checked and timed. */
export class Agent {
  readonly #queue = new JobQueue();
  #socket: Socket | undefined;
  #waiter: { offer(line: string): void; fail(error: VirtError): void } | undefined;

  constructor(
    private readonly socketPath: string,
    private readonly isConnected: () => boolean,
    /** What a client has set in place of each command's own time-out. */
    private readonly chosenTimeoutMs: () => number | undefined = () => undefined,
  ) {}

  async execute<T>(
    command: string,
    args: object | undefined,
    result: Schema<T>,
    timeoutMs = USUAL_TIMEOUT_MS,
  ): Promise<T> {
    const line = await this.passThrough(
      JSON.stringify({ execute: command, arguments: args }),
      this.chosenTimeoutMs() ?? timeoutMs,
    );
    if (hasMoreValuesThan(line, MAX_JSON_VALUES))
      throw virtError(
        "INTERNAL_ERROR",
        `the guest agent's answer to '${command}' has more than ${MAX_JSON_VALUES} JSON values`,
      );
    const answer = v.safeParse(v.object({ return: result }), parseObject(line), { abortEarly: true });
    if (!answer.success)
      throw virtError("INTERNAL_ERROR", `the guest agent's answer to '${command}' is malformed`);
    return answer.output.return;
  }

  /** Returns the answer's own text. */
  passThrough(json: string, timeoutMs: number = this.chosenTimeoutMs() ?? USUAL_TIMEOUT_MS): Promise<string> {
    const command = parseCommand(json)?.execute;
    if (typeof command !== "string") {
      throw virtError("INTERNAL_ERROR", 'cannot parse json: expected one object with "execute"');
    }
    return this.#inTurn(command, (socket) => this.#ask(socket, command, json, timeoutMs));
  }

  /** For a shutdown or a sleep. The agent answers those only if they fail, so a ping follows to learn that they did not. */
  depart(command: string, args?: object): Promise<void> {
    const json = `${JSON.stringify({ execute: command, arguments: args })}{"execute":"guest-ping"}`;
    return this.#inTurn(command, async (socket) => {
      await this.#ask(socket, command, json, this.chosenTimeoutMs() ?? USUAL_TIMEOUT_MS).catch(
        (error: unknown) => {
          // An agent that goes away now has done as it was asked.
          if (!isVirtError(error, "AGENT_UNRESPONSIVE") || this.#socket) throw error;
        },
      );
    });
  }

  /** Call when the agent or its guest has gone. The next command connects again. */
  disconnect(): void {
    this.#socket?.destroy();
    this.#socket = undefined;
    this.#waiter?.fail(unresponsive("Guest agent disappeared while executing command"));
  }

  #inTurn<T>(command: string, talk: (socket: Socket) => Promise<T>): Promise<T> {
    return this.#queue.run(`agent command ${command}`, async () => {
      if (!this.isConnected()) throw unresponsive("QEMU guest agent is not connected");
      const socket = this.#socket ?? (await this.#connect());
      // Answers to commands that we gave up on may still come. All before this number is thrown away.
      const id = randomInt(2 ** 31);
      socket.write(
        Buffer.concat([RESET, Buffer.from(`{"execute":"guest-sync-delimited","arguments":{"id":${id}}}\n`)]),
      );
      await this.#next(SYNC_TIMEOUT_MS, (line) => {
        const last = line.slice(line.lastIndexOf("\uFFFD") + 1);
        return last.length <= SHORT_LINE && parseObject(last)?.return === id;
      });
      return talk(socket);
    });
  }

  async #ask(socket: Socket, command: string, json: string, timeoutMs: number): Promise<string> {
    socket.write(`${json}\n`);
    const line = await this.#next(timeoutMs, (candidate) => candidate !== "");
    const failure = v.safeParse(Failure, line.length <= SHORT_LINE ? parseObject(line) : undefined);
    if (!failure.success) return line;
    const { class: kind, desc } = failure.output.error;
    const error = virtError("INTERNAL_ERROR", `unable to execute QEMU agent command '${command}': ${desc}`);
    throw kind === "CommandNotFound" ? new UnknownCommand(error.code, error.message) : error;
  }

  #next(timeoutMs: number, accept: (line: string) => boolean): Promise<string> {
    let timer: NodeJS.Timeout | undefined;
    return new Promise<string>((resolve, fail) => {
      timer = setTimeout(() => fail(unresponsive("Guest agent not available for now")), timeoutMs);
      let skipped = 0;
      const offer = (line: string): void => {
        if (accept(line)) resolve(line);
        else if (++skipped > MAX_SKIPPED_LINES) {
          fail(unresponsive(`the guest agent sent more than ${MAX_SKIPPED_LINES} lines that answer nothing`));
          this.disconnect();
        }
      };
      this.#waiter = { offer, fail };
    }).finally(() => {
      clearTimeout(timer);
      this.#waiter = undefined;
    });
  }

  async #connect(): Promise<Socket> {
    const socket = await userFiles
      .connect(this.socketPath)
      .catch(failedTo("Cannot connect to the guest agent's socket"));
    const closed = readLines(socket, MAX_STRING_BYTES, (line) => {
      if (this.#socket !== socket) return false;
      // Unasked output is left unread, so a guest cannot keep us busy with it.
      if (this.#waiter) this.#waiter.offer(line);
      else this.disconnect();
      return true;
    });
    void closed.then(() => this.#socket === socket && this.disconnect());
    this.#socket = socket;
    return socket;
  }
}
