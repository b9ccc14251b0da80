import { Readable } from "node:stream";
import type { Entry, Journal } from "./journal.js";

/** More than all that the journal keeps, so that a client that resumes is not dropped for that. */
export const MAX_UNREAD_BYTES: number = 2 * 1024 * 1024;
const HEARTBEAT_MS = 15_000;

const messages = new WeakMap<object, Buffer>();

/** All streams share an event's bytes, so a hundred that fall behind take little more memory than one. */
function messageFor(id: string, event: object): Buffer {
  const message = messages.get(event) ?? Buffer.from(`id: ${id}\ndata: ${JSON.stringify(event)}\n\n`);
  messages.set(event, message);
  return message;
}

/**
 * One client's server-sent events: what it missed after `lastId`, or without one the last `recent` events, then the
 * word "ready", and then what happens.
 */
export class EventStream<Subject> extends Readable {
  readonly #stop: () => void;

  constructor(
    journal: Journal<Subject>,
    lastId: string | undefined,
    wanted: (happened: NonNullable<Entry<Subject>["happened"]>) => boolean,
    recent: number = 0,
  ) {
    super();
    const send = ({ id, happened }: Entry<Subject>): void => {
      if (!happened) this.#notice("gap", id);
      else if (wanted(happened)) this.#write(messageFor(id, happened.event));
    };
    const unfollow = journal.follow(send);
    const heartbeat = setInterval(() => this.#write(":\n\n"), HEARTBEAT_MS);
    this.#stop = () => {
      unfollow();
      clearInterval(heartbeat);
    };
    const latest = (): Entry<Subject>[] =>
      recent > 0 ? journal.kept.filter(({ happened }) => happened && wanted(happened)).slice(-recent) : [];
    const missed = lastId === undefined ? latest() : (journal.after(lastId) ?? [{ id: journal.lastId }]);
    for (const entry of missed) send(entry);
    this.#notice("ready", journal.lastId);
  }

  /** Ends it in good order, and says why. */
  finish(problem: object): void {
    this.#stop();
    this.#write(`event: closed\ndata: ${JSON.stringify(problem)}\n\n`);
    this.push(null);
  }

  override _read(): void {}

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#stop();
    done(error);
  }

  #notice(event: "ready" | "gap", id: string): void {
    this.#write(`id: ${id}\nevent: ${event}\ndata: {}\n\n`);
  }

  #write(text: string | Buffer): void {
    if (this.readableLength > MAX_UNREAD_BYTES) this.destroy();
    else this.push(text);
  }
}
