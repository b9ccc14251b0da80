import {
  type DomainDefinition,
  domainXml,
  enabledVcpus,
  insertDevice,
  listOf,
  placeOf,
  removeDevice,
  type SomeDevice,
  withVcpus,
} from "@virtbus/conf";
import type { Domain, Domains, Hotplug, Notice } from "@virtbus/lifecycle";
import { virtError } from "@virtbus/protocol";
import type { TestGuest } from "./guest.js";
import { completeForTest, nameDevices } from "./machines.js";

const added = (alias: string): Notice => ({ deviceAdded: { alias } });
const removed = (alias: string): Notice => ({ deviceRemoved: { alias } });

function aliasOf(one: SomeDevice): string[] {
  const { alias } = placeOf(one);
  return alias === undefined ? [] : [alias];
}

/** Any device can come and go, and the guest lets go of one at once. */
export function testHotplug(domains: Domains<TestGuest>): Hotplug<TestGuest> {
  /** The edit is of a copy, so one that fails leaves nothing behind. It returns what clients are to hear. */
  async function change(
    domain: Domain<TestGuest>,
    edit: (draft: DomainDefinition) => Notice[] | Promise<Notice[]>,
  ): Promise<void> {
    const run = domain.requireRun();
    const draft = structuredClone(run.guest.definition);
    const notices = await edit(draft);
    Object.assign(run.guest.definition, draft);
    run.refresh();
    domains.announce(domain, ...notices);
  }

  /** The draft's copy of a device of the live definition. */
  function inDraft<One extends SomeDevice>(
    domain: Domain<TestGuest>,
    draft: DomainDefinition,
    found: One,
  ): One {
    const live: unknown[] = listOf(domain.requireRun().guest.definition.devices, found.kind);
    return { ...found, device: listOf(draft.devices, found.kind)[live.indexOf(found.device)] };
  }

  return {
    attach: (domain, given) =>
      change(domain, async (draft) => {
        const own = structuredClone(given);
        if (own.kind === "interfaces") own.device = await domains.plugs.plugMore(domain, own.device);
        insertDevice(draft, own);
        // Read back, so that the rules of the XML apply.
        domainXml.parse(domainXml.format(draft));
        completeForTest(draft, true);
        nameDevices(draft);
        return aliasOf(own).map(added);
      }),

    detach: (domain, found) =>
      change(domain, (draft) => {
        removeDevice(draft, inDraft(domain, draft, found));
        return aliasOf(found).map(removed);
      }),

    update: (domain, found, changed) =>
      change(domain, (draft) => {
        if (
          found.kind !== "disks" ||
          changed.kind !== "disks" ||
          !["cdrom", "floppy"].includes(found.device.device)
        )
          throw virtError(
            "OPERATION_UNSUPPORTED",
            "only the medium of a drive can be changed while the domain runs",
          );
        const { type, source, driver, backingStore } = structuredClone(changed.device);
        Object.assign(inDraft(domain, draft, found).device, { type, source, driver, backingStore });
        return [];
      }),

    setVcpus: (domain, ids) =>
      change(domain, (draft) => {
        const before = enabledVcpus(draft);
        const beyond = (some: number[], others: number[]): string[] =>
          some.filter((id) => !others.includes(id)).map((id) => `vcpu${id}`);
        Object.assign(draft, withVcpus(draft, ids));
        return [...beyond(ids, before).map(added), ...beyond(before, ids).map(removed)];
      }),

    // A guest does nothing by itself, and none outlives the service.
    follow() {},
    async recover() {},
  };
}
