import { Program } from "@virtbus/protocol";
import { encodePacket, type Header, PacketType, PROTOCOL_VERSION, Status } from "./packet.js";

const PING = 1;
const PONG = 2;
const TICK_MS = 500;
/** libvirtd's defaults: a ping after 5 s of silence, and the end after 5 that go unanswered. */
const TICKS_PER_PING = 10;
const UNANSWERED_PINGS = 5;

function message(procedure: number): Buffer {
  const header = { program: Program.KEEPALIVE, version: PROTOCOL_VERSION, serial: 0, status: Status.OK };
  return encodePacket({ ...header, procedure, type: PacketType.EVENT });
}

export interface KeepaliveLine {
  send(packet: Buffer): void;
  /** Whether we have stopped reading from the client, to slow it down. */
  isPaused(): boolean;
  drop(why: string): void;
}

/** Answers pings at once, outside the queue of calls, and notices a client that is gone. */
export class Keepalive {
  #timer: NodeJS.Timeout | undefined;
  #silentTicks = 0;

  constructor(private readonly line: KeepaliveLine) {}

  /** Only a client that asked for the feature can answer pings. */
  start(): void {
    this.#timer ??= setInterval(() => this.#tick(), TICK_MS);
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  /** Takes note of every packet. Returns whether it was keepalive's own. */
  heard({ program, procedure }: Header): boolean {
    this.#silentTicks = 0;
    if (program === Program.KEEPALIVE && procedure === PING) this.line.send(message(PONG));
    return program === Program.KEEPALIVE;
  }

  #tick(): void {
    if (this.line.isPaused()) {
      // Its pings are stuck behind what we are not reading, so they are answered unseen.
      this.#silentTicks = 0;
      this.line.send(message(PONG));
    } else if (++this.#silentTicks > TICKS_PER_PING * (UNANSWERED_PINGS + 1)) {
      this.line.drop("it does not answer keepalive pings");
    } else if (this.#silentTicks % TICKS_PER_PING === 0) {
      this.line.send(message(PING));
    }
  }
}
