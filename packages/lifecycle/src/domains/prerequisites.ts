import { type Bus, PATIENT } from "@virtbus/bus";
import type { DomainDefinition } from "@virtbus/conf";
import { messageOf, Networks, StoragePools } from "@virtbus/protocol";
import type { Domains } from "./domains.js";
import { namedFiles } from "./file-uses/named-files.js";

async function startNetworks(bus: Bus, { devices }: DomainDefinition): Promise<void> {
  const names = devices.interfaces.flatMap(({ type, source }) =>
    type === "network" && source?.network ? source.network : [],
  );
  for (const name of new Set(names))
    await bus.peer("network-driver").call(Networks.networkStartForGuest, { name }, PATIENT);
}

async function startPools(bus: Bus, definition: DomainDefinition): Promise<void> {
  const files = namedFiles(definition).flatMap(({ chain }) => chain);
  const pools = files.flatMap(({ volume }) => volume?.pool ?? []);
  const paths = files.flatMap(({ name, volume }) => (volume ? [] : name));
  if (files.length === 0) return;
  // A guest that names only paths must not wait for a storage-driver that this host may not run.
  const settings = pools.length > 0 ? PATIENT : {};
  await bus.peer("storage-driver").call(StoragePools.storagePoolStartForGuest, { pools, paths }, settings);
}

/**
 * Starts the networks and pools that a guest needs at the host's boot, but for those that an operator has turned off.
 * It does not fail: the guest's own start says what is missing.
 */
export async function startPrerequisites({ bus, log }: Domains, definition: DomainDefinition): Promise<void> {
  const warn = (error: unknown): void =>
    log.warn(`not all that '${definition.name}' needs was started: ${messageOf(error)}`);
  await Promise.all([startNetworks(bus, definition).catch(warn), startPools(bus, definition).catch(warn)]);
}
