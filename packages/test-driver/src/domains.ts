import type { ServiceContext } from "@virtbus/bus";
import { type Domain, Domains, type Notice } from "@virtbus/lifecycle";
import type { TestGuest } from "./guest.js";
import { testHotplug } from "./hotplug.js";
import { TestHypervisor } from "./hypervisor.js";

export class TestDomains extends Domains<TestGuest> {
  declare readonly hypervisor: TestHypervisor;
  #populating = false;

  constructor(context: ServiceContext) {
    super(new TestHypervisor(), "test-driver", context);
    this.hotplug = testHotplug(this);
  }

  /** Clients are to find what `add` adds as if it had always been there. Call it before any call is answered. */
  async populate(add: () => Promise<void>): Promise<void> {
    this.#populating = true;
    await add().finally(() => {
      this.#populating = false;
    });
  }

  override announce(domain: Domain<TestGuest>, ...notices: Notice[]): void {
    if (!this.#populating) super.announce(domain, ...notices);
  }
}
