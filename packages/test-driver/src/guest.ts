import { PassThrough } from "node:stream";
import { type DomainDefinition, enabledVcpus, type Limits } from "@virtbus/conf";
import type { CpuTime, ProcessIdentity, Traffic } from "@virtbus/host";
import { type ConsolePort, EventRelay, type GuestEvent, type TunableGuest } from "@virtbus/lifecycle";
import { type GuestInterface, type MemoryStat, type TypedParam, virtError } from "@virtbus/protocol";
import { blockStatsAfter, cpuTimeAfter, memoryStatsOf, trafficAfter } from "./usage.js";

const NO_PROCESS: ProcessIdentity = { pid: 0, startTime: 0, bootId: "" };

function noMemory(): never {
  throw virtError("NO_SUPPORT", "a simulated guest has no memory to write out");
}

/** A guest that does at once whatever it is asked. */
export class TestGuest implements TunableGuest {
  readonly process: ProcessIdentity = NO_PROCESS;
  readonly #events = new EventRelay();
  readonly #terminals = new Set<PassThrough>();
  /** How long it had run when it was last paused. */
  #ranMs = 0;
  /** Undefined while it is paused. */
  #resumedAt: number | undefined;
  #booted = false;

  constructor(readonly definition: DomainDefinition) {}

  listen(listener: (event: GuestEvent) => void): void {
    this.#events.listen(listener);
  }

  async observe(): Promise<GuestEvent> {
    return { kind: this.#resumedAt === undefined ? "paused" : "resumed" };
  }

  async pause(): Promise<void> {
    this.#ranMs = Number(this.#runMs);
    this.#resumedAt = undefined;
    this.#events.emit({ kind: "paused" });
  }

  async resume(): Promise<void> {
    const boots = !this.#booted;
    this.#booted = true;
    this.#resumedAt ??= performance.now();
    this.#events.emit({ kind: "resumed", boots });
  }

  async reset(): Promise<void> {
    this.#events.emit({ kind: "notice", notice: { reboot: {} } });
  }

  async requestStop(goal: "shutdown" | "reboot"): Promise<void> {
    if (goal === "reboot" && this.definition.onReboot === "restart") await this.reset();
    else this.#events.emit({ kind: "shutdown", by: "guest" });
  }

  async terminate(): Promise<void> {
    this.detach();
  }

  detach(): void {
    this.#events.detach();
    for (const terminal of this.#terminals) terminal.destroy();
  }

  async saveMemory(): Promise<void> {
    noMemory();
  }

  async abandonSave(): Promise<void> {}

  async dumpCore(): Promise<void> {
    noMemory();
  }

  /** It sends back what it is sent. */
  console(alias: string | undefined): ConsolePort {
    const { consoles, serials } = this.definition.devices;
    const key = [...consoles, ...serials].find((port) => port.alias === (alias ?? port.alias))?.alias;
    if (key === undefined)
      throw virtError("INTERNAL_ERROR", `cannot find character device ${alias ?? "<null>"}`);
    const open = (): PassThrough => {
      const terminal = new PassThrough();
      this.#terminals.add(terminal);
      return terminal.once("close", () => this.#terminals.delete(terminal));
    };
    return { key, open };
  }

  /** The state of the cable is in the definition alone. */
  async setLink(): Promise<void> {}

  /** Each interface has the address in 10.0.0.0/8 that ends as its MAC address does. */
  async reportedAddresses(): Promise<GuestInterface[]> {
    return this.definition.devices.interfaces.map(({ mac, target, alias }) => {
      const bytes = mac.split(":").map((byte) => Number.parseInt(byte, 16));
      const address = [10, ...bytes.slice(3)].join(".");
      return { name: target?.dev ?? alias ?? "", mac, addresses: [{ type: 0, address, prefix: 8 }] };
    });
  }

  async reportedHostname(): Promise<string> {
    return this.definition.name;
  }

  /** A vCPU's number stands for its thread. */
  async vcpuThreads(): Promise<number[]> {
    return enabledVcpus(this.definition);
  }

  async memoryStats(): Promise<MemoryStat[]> {
    return memoryStatsOf(this.definition);
  }

  async blockStats(): Promise<TypedParam[]> {
    return blockStatsAfter(this.#runMs, this.definition);
  }

  /** The total is of all the vCPUs that it can have, so that it does not fall when one is unplugged. */
  cpuTime(thread?: number): CpuTime {
    return cpuTimeAfter(this.#runMs, thread === undefined ? this.definition.vcpu.count : 1);
  }

  traffic(): { rx: Traffic; tx: Traffic } {
    return trafficAfter(this.#runMs);
  }

  limitsInForce(): Limits {
    return this.definition;
  }

  async setLimits({ currentMemory }: Limits): Promise<void> {
    if (currentMemory.kib === this.definition.currentMemory.kib) return;
    this.definition.currentMemory = currentMemory;
    this.#events.emit({
      kind: "changed",
      notices: [{ balloonChange: { actualKib: BigInt(currentMemory.kib) } }],
    });
  }

  get #runMs(): bigint {
    const since = this.#resumedAt === undefined ? 0 : performance.now() - this.#resumedAt;
    return BigInt(Math.floor(this.#ranMs + since));
  }
}
