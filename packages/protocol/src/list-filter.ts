import { DomainListFlag, DomainState } from "./generated/enums.js";
import type { DomainRecord } from "./generated/messages.js";

/**
 * libvirt's rule for list flags. Each entry is a group of flags and the one among them that
 * describes the object. A group in which the caller set no flag matches everything.
 */
export function matchesGroups(flags: number, groups: [mask: number, actual: number][]): boolean {
  return groups.every(([mask, actual]) => (flags & mask) === 0 || (flags & actual) !== 0);
}

/** The group of a flag and its opposite. */
export function either(condition: boolean, yes: number, no: number): [mask: number, actual: number] {
  return [yes | no, condition ? yes : no];
}

const F = DomainListFlag;

const STATE_FLAGS: Record<number, number> = {
  [DomainState.RUNNING]: F.RUNNING,
  [DomainState.PAUSED]: F.PAUSED,
  [DomainState.SHUTOFF]: F.SHUTOFF,
};

export type ListedDomain = Pick<
  DomainRecord,
  "state" | "persistent" | "managedSave" | "autostart" | "hasSnapshots" | "hasCheckpoints"
>;

/** A silent host's domain has no state, and counts as it last did. */
export function isActive({
  state,
  dom,
}: Pick<DomainRecord, "state"> & Partial<Pick<DomainRecord, "dom">>): boolean {
  return state === DomainState.NO_STATE && dom ? dom.id >= 0 : state !== DomainState.SHUTOFF;
}

export function domainMatches(domain: ListedDomain, flags: number): boolean {
  return matchesGroups(flags, [
    either(isActive(domain), F.ACTIVE, F.INACTIVE),
    either(domain.persistent, F.PERSISTENT, F.TRANSIENT),
    [F.RUNNING | F.PAUSED | F.SHUTOFF | F.OTHER, STATE_FLAGS[domain.state] ?? F.OTHER],
    either(domain.managedSave, F.MANAGED_SAVE, F.NO_MANAGED_SAVE),
    either(domain.autostart, F.AUTOSTART, F.NO_AUTOSTART),
    either(domain.hasSnapshots ?? false, F.HAS_SNAPSHOT, F.NO_SNAPSHOT),
    either(domain.hasCheckpoints ?? false, F.HAS_CHECKPOINT, F.NO_CHECKPOINT),
  ]);
}
