import { PATIENT, type Peer, type ServiceContext } from "@virtbus/bus";
import { type LogOutput, type LogOwner, Logs } from "@virtbus/protocol";
import { Debts } from "../debts.js";
import type { RunIdentity } from "./hypervisor.js";

/** A hypervisor's way to logd. */
export class RunLogs {
  readonly #logd: Peer;
  readonly #debts: Debts;

  constructor(
    private readonly driver: string,
    { bus, log }: ServiceContext,
  ) {
    this.#logd = bus.peer("logd");
    this.#debts = new Debts(log);
  }

  /** Returns a pipe for each output. The first is the process's own, and its log gets the note. */
  async open(identity: RunIdentity, outputs: LogOutput[], note: string): Promise<string[]> {
    await this.#debts.settle(identity.uuid);
    return (await this.#logd.call(Logs.logOpen, { owner: this.#owner(identity), outputs, note }, PATIENT))
      .pipes;
  }

  /** Returns a pipe for each further output of a guest that runs. */
  async openMore(identity: RunIdentity, outputs: LogOutput[]): Promise<string[]> {
    const request = { owner: this.#owner(identity), outputs, note: "", more: true };
    return outputs.length === 0 ? [] : (await this.#logd.call(Logs.logOpen, request, PATIENT)).pipes;
  }

  /** Closes the logs of a process that has died, and returns the last that it said. */
  async lastWords(identity: RunIdentity): Promise<string> {
    return (await this.#logd.call(Logs.logClose, { owner: this.#owner(identity), note: "" })).text;
  }

  /** It does not fail: while logd is out of reach, it goes on trying. */
  async close(identity: RunIdentity, why: string): Promise<void> {
    const request = { owner: this.#owner(identity), note: `shutting down, reason=${why}` };
    const close = (): Promise<unknown> => this.#logd.call(Logs.logClose, request);
    await close().catch((error: unknown) =>
      this.#debts.owe(identity.uuid, `close the log of '${identity.name}'`, error, close),
    );
  }

  #owner({ name, uuid }: RunIdentity): LogOwner {
    return { driver: this.driver, name, uuid };
  }
}
