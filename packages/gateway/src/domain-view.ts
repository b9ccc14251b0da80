import type { Peer } from "@virtbus/bus";
import { type DomainEvent, type DomainRecord, VirtError, virtError } from "@virtbus/protocol";

export type Callee = Pick<Peer, "call" | "open">;

/** The domains that a connection sees, and the way to whoever runs them. Reads after a call see what it did. */
export abstract class DomainView {
  /** The ErrorOrigin that the driver's errors have. */
  constructor(protected readonly origin: number) {}

  /** Await this before reading. */
  abstract current(): Promise<unknown> | undefined;
  abstract all(): DomainRecord[];
  abstract find(uuid: string): DomainRecord | undefined;
  abstract findNamed(name: string): DomainRecord | undefined;
  /** Also finds a domain that was just removed. */
  abstract lastKnown(uuid: string): DomainRecord | undefined;
  /** Returns the function that ends the subscription. */
  abstract onEvent(listener: (event: DomainEvent) => void): () => void;
  abstract readonly call: Callee["call"];
  abstract readonly open: Callee["open"];

  get({ uuid, name }: { uuid: string; name?: string }): DomainRecord {
    return this.find(uuid) ?? this.#notFound(`uuid '${uuid}'${name === undefined ? "" : ` (${name})`}`);
  }

  named(name: string): DomainRecord {
    return this.findNamed(name) ?? this.#notFound(`name '${name}'`);
  }

  numbered(id: number): DomainRecord {
    return this.all().find(({ dom }) => dom.id === id && id >= 0) ?? this.#notFound(`id ${id}`);
  }

  #notFound(key: string): never {
    const { code, message } = virtError("NO_DOMAIN", `no domain with matching ${key}`);
    throw new VirtError(code, message, this.origin);
  }
}
