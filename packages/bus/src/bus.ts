import { setTimeout as sleep } from "node:timers/promises";
import type { Codec } from "@virtbus/protocol";
import { virtError } from "@virtbus/protocol";
import type { Logger } from "pino";
import { FleetLink } from "./fleet-link.js";
import { fleetOptions, type Membership } from "./membership.js";
import { Peer } from "./peer.js";
import { Requests } from "./requests.js";
import { type Offer, Responder } from "./responder.js";
import { PULSE_MS, subjects } from "./subjects.js";
import { isRefusal, type Locate, Transport, whyNotConnected } from "./transport.js";

export interface BusOptions {
  locate: Locate;
  /** The UUID of the host that this process belongs to. */
  host: string;
  log: Logger;
  /** Wait for the bus to appear instead of failing. */
  patient?: boolean;
  /** Says which fleet the host is in now. Without it, the process stays within its host. */
  membership?: () => Membership | undefined;
}

/** A process's connection to the bus. */
export class Bus {
  readonly #requests: Requests;

  private constructor(
    private readonly transport: Transport,
    readonly host: string,
    private readonly log: Logger,
    readonly fleet: FleetLink,
  ) {
    this.#requests = new Requests(transport, host);
  }

  /** It does not wait for the fleet. */
  static async connect({ locate, host, log, patient = false, membership }: BusOptions): Promise<Bus> {
    const transport = await Transport.open(locate, log, patient);
    const bus = new Bus(transport, host, log, new FleetLink(membership ?? (() => undefined), host, log));
    await bus.fleet.refresh();
    return bus;
  }

  /** For a process that has no bus of its own, such as a host that is joining. It throws if the fleet's is not there. */
  static async visit(membership: Membership, host: string, log: Logger): Promise<Bus> {
    const transport = await Transport.open(() => fleetOptions(membership, host), log, false).catch(
      (error: unknown) => {
        const where = membership.servers.join(", ");
        throw virtError(
          isRefusal(error) ? "AUTH_FAILED" : "OPERATION_FAILED",
          `cannot connect to the fleet's bus at ${where}: ${whyNotConnected(error)}`,
        );
      },
    );
    return new Bus(transport, host, log, new FleetLink(() => undefined, host, log));
  }

  get connected(): boolean {
    return this.transport.connected;
  }

  peer(service: string, host: string = this.host): Peer {
    const { transport, requests, membership } = this.fleet;
    return host !== this.host && membership
      ? new Peer({ host, service }, transport, requests)
      : new Peer({ host, service }, this.transport, this.#requests);
  }

  /** Resolves once the calls can be reached. */
  async serve(service: string, offer: Offer): Promise<Responder> {
    const responder = new Responder(
      [this.transport, this.fleet.transport],
      { host: this.host, service },
      offer,
      this.log,
    );
    await this.transport.flush();
    // A link that has just been cut must not hold up the host's own services.
    if (this.fleet.connected)
      await Promise.race([this.fleet.transport.flush(), sleep(PULSE_MS, undefined, { ref: false })]);
    return responder;
  }

  /** Subscribers get it before any reply that this process sends later. */
  publish<Message>(service: string, topic: string, codec: Codec<Message>, message: Message): void {
    const [subject, payload] = [subjects.topic({ host: this.host, service }, topic), codec.encode(message)];
    this.transport.publish(subject, payload);
    this.fleet.transport.publish(subject, payload);
  }

  /** Listens to a topic of every other host. Returns the function that ends the subscription. */
  hearFleet<Message>(
    service: string,
    topic: string,
    codec: Codec<Message>,
    listener: (message: Message, host: string) => void,
  ): () => void {
    return this.fleet.transport.subscribe(
      subjects.topic({ host: "*", service }, topic),
      ({ subject, payload }) => {
        const host = subjects.hostOf(subject);
        if (host !== this.host) listener(codec.decode(payload), host);
      },
    );
  }

  async close(): Promise<void> {
    this.#requests.close();
    await Promise.all([this.transport.close(), this.fleet.close()]);
  }
}
