import { RawSocket } from "@virtbus/host";
import { frameFilter, sightingIn } from "./frames.js";

const MAX_TIMER_MS = 2 ** 31 - 1;
/** Judging a claim reads all the network's leases, so after a refusal the guest's own frames are ignored for this long. */
const REFUSAL_PAUSE_MS = 200;

/** What is known of the network that a guest is on. It is asked each time, since a guest can move. */
export interface Surroundings {
  /** The DHCP servers to believe. If there are none, any but the guest itself. */
  servers(): readonly string[];
  /** The address that a lease already gives the guest. */
  leased(): string | undefined;
  /** Whether the guest may claim this address just by using it. */
  mayClaim(address: string): boolean;
}

export const UNKNOWN_SURROUNDINGS: Surroundings = {
  servers: () => [],
  leased: () => undefined,
  mayClaim: () => true,
};

export interface Lesson {
  linkIndex: number;
  mac: string;
  /** With "any", the first address that the guest uses counts too, until a lease says otherwise. */
  method: "dhcp" | "any";
  surroundings: Surroundings;
  /** From before the service last started. */
  known: string | undefined;
  /** It must not fail. Changes that come while it is at work are told as one, afterwards. */
  onChange(address: string | undefined): Promise<void>;
}

/** Follows a guest's IPv4 address by watching its link. */
export class AddressLearner {
  address: string | undefined;
  readonly #socket: RawSocket;
  #expiry: NodeJS.Timeout | undefined;
  #refusalPause: NodeJS.Timeout | undefined;
  #announcing = false;
  #closed = false;

  constructor(private readonly lesson: Lesson) {
    this.address = lesson.surroundings.leased() ?? lesson.known;
    this.#socket = RawSocket.onLink(
      lesson.linkIndex,
      frameFilter(this.#watchesGuest),
      (frame) => frame && this.#see(frame),
    );
  }

  close(): void {
    clearTimeout(this.#expiry);
    clearTimeout(this.#refusalPause);
    this.#closed = true;
    this.#socket.close();
  }

  get #watchesGuest(): boolean {
    return this.lesson.method === "any" && this.address === undefined && !this.#refusalPause;
  }

  #see(frame: Buffer): void {
    const { mac, surroundings, method } = this.lesson;
    const sighting = sightingIn(frame, mac);
    if (sighting?.kind === "use" && this.#watchesGuest) this.#judgeClaim(sighting.address);
    if (sighting?.kind !== "lease") return;
    const servers = surroundings.servers();
    // A guest can have its own forgery routed back to it.
    if (servers.length > 0 ? !servers.includes(sighting.server) : sighting.server === this.address) return;
    clearTimeout(this.#expiry);
    const lifeMs = (sighting.seconds ?? Number.POSITIVE_INFINITY) * 1000;
    if (method === "dhcp" && lifeMs < MAX_TIMER_MS)
      this.#expiry = setTimeout(() => this.#learn(undefined), lifeMs);
    this.#learn(sighting.address);
  }

  #judgeClaim(address: string): void {
    if (this.lesson.surroundings.mayClaim(address)) {
      this.#learn(address);
      return;
    }
    this.#refusalPause = setTimeout(() => {
      this.#refusalPause = undefined;
      this.#updateFilter();
    }, REFUSAL_PAUSE_MS);
    this.#updateFilter();
  }

  #updateFilter(): void {
    this.#socket.setFilter(frameFilter(this.#watchesGuest));
  }

  #learn(address: string | undefined): void {
    if (address === this.address) return;
    const watchedGuest = this.#watchesGuest;
    this.address = address;
    if (this.#watchesGuest !== watchedGuest) this.#updateFilter();
    if (!this.#announcing) void this.#announce();
  }

  /** One at a time, so that a guest that keeps changing its address builds up no queue ahead of other guests. */
  async #announce(): Promise<void> {
    this.#announcing = true;
    let announced: string | undefined;
    do {
      announced = this.address;
      await this.lesson.onChange(announced);
    } while (this.address !== announced && !this.#closed);
    this.#announcing = false;
  }
}
