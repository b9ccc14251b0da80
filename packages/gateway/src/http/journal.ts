import { randomBytes } from "node:crypto";
import type { ResourceEvent } from "@virtbus/client";

/** How many events a client can have missed, and still resume. */
export const KEPT_EVENTS = 4096;

export interface Entry<Subject> {
  id: string;
  /** Without it, the entry stands for events that never reached the gateway. */
  happened?: {
    event: ResourceEvent;
    /** What decides who may see it. */
    subject: Subject;
  };
}

/** The latest events, in one order for all clients. An id means nothing to a gateway that did not give it out. */
export class Journal<Subject> {
  readonly #epoch = randomBytes(6).toString("hex");
  readonly #kept: Entry<Subject>[] = [];
  readonly #listeners = new Set<(entry: Entry<Subject>) => void>();
  #count = 0;

  get lastId(): string {
    return `${this.#epoch}-${this.#count}`;
  }

  record(event: Omit<ResourceEvent, "id" | "time">, subject: Subject): void {
    this.#add((id) => ({
      id,
      happened: { event: { id, time: new Date().toISOString(), ...event }, subject },
    }));
  }

  recordGap(): void {
    this.#add((id) => ({ id }));
  }

  get kept(): readonly Entry<Subject>[] {
    return this.#kept;
  }

  /** Undefined if some of them are no longer known. */
  after(id: string): Entry<Subject>[] | undefined {
    const [, epoch, seen] = id.match(/^(\w+)-(\d+)$/) ?? [];
    const missed = this.#count - Number(seen);
    if (epoch !== this.#epoch || missed < 0 || missed > this.#kept.length) return undefined;
    return this.#kept.slice(this.#kept.length - missed);
  }

  /** Returns the function that ends the subscription. */
  follow(listener: (entry: Entry<Subject>) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  #add(make: (id: string) => Entry<Subject>): void {
    this.#count++;
    const entry = make(this.lastId);
    if (this.#kept.push(entry) > KEPT_EVENTS) this.#kept.shift();
    for (const listener of this.#listeners) listener(entry);
  }
}
