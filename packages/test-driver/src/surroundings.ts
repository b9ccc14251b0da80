import type { NetworkInterface } from "@virtbus/conf";
import {
  type ManagedSaves,
  needsPlug,
  type SavedDomain,
  type SavedGuest,
  type Surroundings,
} from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";

const nothing = async (): Promise<void> => {};

export class MemorySaves implements ManagedSaves {
  readonly #saves = new Map<string, SavedDomain>();

  put(uuid: string, saved: SavedDomain): void {
    this.#saves.set(uuid, saved);
  }

  has(uuid: string): boolean {
    return this.#saves.has(uuid);
  }

  async open(uuid: string): Promise<SavedGuest> {
    const saved = this.#saves.get(uuid);
    if (!saved) throw virtError("OPERATION_INVALID", `domain ${uuid} has no managed save`);
    return { saved, rewrite: async (changed) => this.put(uuid, changed), [Symbol.asyncDispose]: nothing };
  }

  async remove(uuid: string): Promise<void> {
    this.#saves.delete(uuid);
  }
}

/** An interface gets the name of a link, and no link. */
function namedLinks(): Surroundings["plugs"] {
  let links = 0;
  const named = (nic: NetworkInterface, dev?: string): NetworkInterface =>
    needsPlug(nic)
      ? { ...nic, target: { ...nic.target, dev: nic.target?.dev ?? dev ?? `vnet${links++}` } }
      : nic;
  return {
    async plug({ devices }) {
      devices.interfaces = devices.interfaces.map((nic) => named(nic));
      return [];
    },
    plugMore: async (_, nic) => named(nic),
    replug: async (_, live, changed) => named(changed, live.target?.dev),
    prune: nothing,
    unplug: nothing,
    leases: async () => [],
  };
}

/** The registry holds every definition and state already, and nothing is to outlive it, so the stores keep no copy. */
export function surroundingsInMemory(managedSaves: ManagedSaves): Surroundings {
  const store = { load: () => new Map<string, never>(), write: nothing, remove: nothing };
  return {
    configs: store,
    statuses: store,
    managedSaves,
    plugs: namedLinks(),
    locks: {
      ...{ acquire: nothing, bind: nothing, replace: nothing, release: nothing },
      ...{ adopt: nothing, recover: nothing, close: nothing, resourcesOf: () => [] },
    },
    hooks: { require: nothing, notify: nothing, filter: async (_, xml) => xml },
    audit: { record: nothing, close: nothing },
    oncePerBoot: (task) => task(),
    imageSizes: async () => undefined,
  };
}
