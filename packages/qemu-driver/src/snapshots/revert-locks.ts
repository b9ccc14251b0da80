/** Keeps a revert off images that other guests or programs are using. */
import { randomUUID } from "node:crypto";
import { chainOf, type Disk, type DomainDefinition, localImage } from "@virtbus/conf";
import { LockMode, type LockResource } from "@virtbus/protocol";
import { holdLocks } from "../block/graph.js";
import { requireNotHeld } from "../history/image-holders.js";
import { type Live, liveOf, type Scope } from "../history/scope.js";
import { keyOf } from "../images/images.js";

/** A definition that locks these disks, and no other file or lease. */
export function withOnlyDisks(definition: DomainDefinition, disks: Disk[]): DomainDefinition {
  return {
    ...definition,
    devices: { ...definition.devices, disks, filesystems: [], hostDevices: [], leases: [] },
  };
}

/** Holds for a stopped domain the locks that a run of this definition would. */
export async function whileLocked(
  { domain, domains: { locks } }: Scope,
  definition: DomainDefinition,
  work: () => Promise<void>,
): Promise<void> {
  const identity = { name: domain.name, uuid: domain.uuid, token: randomUUID() };
  try {
    await locks.acquire(identity, definition);
    await work();
  } finally {
    await locks.release(identity);
  }
}

/** Has the running guest take a definition's locks beside its own, for a moment. */
async function tryLocks(live: Live, definition: DomainDefinition): Promise<void> {
  const { locks } = live.domains;
  const { identity, guest } = live.run;
  const strongest = new Map<string, LockResource>();
  for (const resource of [...locks.resourcesOf(guest.definition), ...locks.resourcesOf(definition)]) {
    const { name, lockspace } = resource;
    const id = lockspace === undefined ? await keyOf(localImage(name, "raw")) : `${lockspace} ${name}`;
    if (strongest.get(id)?.mode !== LockMode.EXCLUSIVE) strongest.set(id, resource);
  }
  await locks.replace(identity, guest.process, [...strongest.values()]);
  await holdLocks(live);
}

/** Refuses a definition whose disks or leases someone else holds. Its chains must be filled in. */
export async function requireLockable(scope: Scope, definition: DomainDefinition): Promise<void> {
  const live = liveOf(scope);
  if (live) await tryLocks(live, definition);
  else await whileLocked(scope, definition, async () => {});
  for (const disk of definition.devices.disks.filter(({ readonly, shareable }) => !readonly && !shareable)) {
    for (const [depth, image] of chainOf(disk).entries())
      await requireNotHeld(scope, image, depth === 0 ? "write" : "read");
  }
}
