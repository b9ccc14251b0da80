import type { Codec } from "@virtbus/protocol";
import type { Logger } from "pino";
import { Peer } from "./peer.js";
import { Requests } from "./requests.js";
import { type Offer, Responder } from "./responder.js";
import { subjects } from "./subjects.js";
import { type Locate, Transport } from "./transport.js";

export interface BusOptions {
  locate: Locate;
  /** The UUID of the host that this process belongs to. */
  host: string;
  log: Logger;
  /** Wait for the bus to appear instead of failing. */
  patient?: boolean;
}

/** A process's connection to the bus. */
export class Bus {
  readonly #requests: Requests;

  private constructor(
    private readonly transport: Transport,
    readonly host: string,
    private readonly log: Logger,
  ) {
    this.#requests = new Requests(transport, host);
  }

  static async connect({ locate, host, log, patient = false }: BusOptions): Promise<Bus> {
    return new Bus(await Transport.open(locate, log, patient), host, log);
  }

  get connected(): boolean {
    return this.transport.connected;
  }

  peer(service: string, host: string = this.host): Peer {
    return new Peer({ host, service }, this.transport, this.#requests);
  }

  /** Resolves once the calls can be reached. */
  async serve(service: string, offer: Offer): Promise<Responder> {
    const responder = new Responder(this.transport, { host: this.host, service }, offer, this.log);
    await this.transport.flush();
    return responder;
  }

  /** Subscribers get it before any reply that this process sends later. */
  publish<Message>(service: string, topic: string, codec: Codec<Message>, message: Message): void {
    this.transport.publish(subjects.topic({ host: this.host, service }, topic), codec.encode(message));
  }

  async close(): Promise<void> {
    this.#requests.close();
    await this.transport.close();
  }
}
