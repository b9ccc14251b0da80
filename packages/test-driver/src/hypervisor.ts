import type { DomainDefinition } from "@virtbus/conf";
import { type Hypervisor, type Launch, type Surroundings, unsupported } from "@virtbus/lifecycle";
import { TestGuest } from "./guest.js";
import { completeForTest, nameDevices } from "./machines.js";
import { MemorySaves, surroundingsInMemory } from "./surroundings.js";

/** Runs nothing: a guest is an object. */
export class TestHypervisor implements Hypervisor<TestGuest> {
  readonly name: string = "test";
  readonly saves: MemorySaves = new MemorySaves();
  readonly surroundings: Surroundings = surroundingsInMemory(this.saves);

  async complete(definition: DomainDefinition): Promise<void> {
    completeForTest(definition);
  }

  async check({ onPoweroff, onReboot }: DomainDefinition): Promise<void> {
    for (const [path, action] of Object.entries({ on_poweroff: onPoweroff, on_reboot: onReboot }))
      if (action !== "destroy" && action !== "restart") unsupported(path, action);
  }

  /** The simulated host has no CPU model to put in the place of "host-model". */
  async resolveCpu(): Promise<void> {}

  async launch({ definition }: Launch): Promise<TestGuest> {
    await this.check(definition);
    nameDevices(definition);
    return new TestGuest(definition);
  }

  /** No guest outlives the service. */
  async adopt(): Promise<undefined> {}

  /** A run holds nothing. */
  async release(): Promise<void> {}
}
