import { randomUUID } from "node:crypto";
import type { Bus } from "@virtbus/bus";
import { codecOf, type DomainChange, type Position } from "@virtbus/protocol";

const changes = codecOf("DomainChange");
const HEARTBEAT_MS = 1000;

/** Publishes numbered changes, so that a replica can tell when it missed one, and a heartbeat between them. */
export class ChangeFeed {
  readonly #epoch: string = randomUUID();
  #sequence = 0n;
  #heartbeat: NodeJS.Timeout | undefined;

  constructor(
    private readonly bus: Bus,
    private readonly service: string,
  ) {}

  get position(): Position {
    return { epoch: this.#epoch, sequence: this.#sequence };
  }

  publish(change: Omit<DomainChange, "position">): void {
    this.#sequence++;
    this.#send(change);
  }

  /** Call once the service answers: the first beat makes replicas ask for its records. */
  startHeartbeat(): void {
    this.#send({ events: [] });
    this.#heartbeat = setInterval(() => this.#send({ events: [] }), HEARTBEAT_MS);
  }

  stopHeartbeat(): void {
    clearInterval(this.#heartbeat);
  }

  #send(change: Omit<DomainChange, "position">): void {
    this.bus.publish(this.service, "changes", changes, { ...change, position: this.position });
  }
}
