import type { GuestEvent } from "./hypervisor.js";

/** Holds a guest's events until the lifecycle listens, and says nothing once it has let go. */
export class EventRelay {
  readonly #early: GuestEvent[] = [];
  #listener: (event: GuestEvent) => void = (event) => this.#early.push(event);

  emit(event: GuestEvent): void {
    this.#listener(event);
  }

  /** For an event that is to be heard before those that wait. */
  putFirst(event: GuestEvent): void {
    this.#early.unshift(event);
  }

  listen(listener: (event: GuestEvent) => void): void {
    this.#listener = listener;
    for (const event of this.#early.splice(0)) listener(event);
  }

  detach(): void {
    this.#listener = () => {};
  }
}
