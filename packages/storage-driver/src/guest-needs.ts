/** Decides whether a guest still needs what a change would destroy. It has no effects. */
import { isWithin } from "@virtbus/host";
import { FileHolder, FileRole, type FileUse } from "@virtbus/protocol";

/** The changes that destroy data. */
export type Destruction = "delete" | "wipe" | "upload" | "shrink" | "fill" | "build";

/** The file, device or folder that a change is about. */
export interface Target {
  /** Its own name, in the real path of its folder. */
  entry: string;
  realPath: string;
  identity: string;
  /** How its data would outlive a delete of this name, if it would. */
  otherName?: "link target" | "hard link";
}

/** Whether the guest reads the target's data, by whatever name. */
export function readsFrom(use: FileUse, { realPath, identity }: Target): boolean {
  return use.identity === identity || [use.path, ...use.links].some((path) => isWithin(path, realPath));
}

function isAffected(use: FileUse, target: Target, change: Destruction): boolean {
  if (change !== "delete" || !target.otherName) return readsFrom(use, target);
  return use.path === target.entry || use.links.includes(target.entry);
}

const isPresent = ({ holder }: FileUse): boolean =>
  holder === FileHolder.DEFINITION || holder === FileHolder.RUN;

/** `uses` are those of one guest that the change affects. */
function objectionOf(uses: FileUse[], change: Destruction): FileUse | undefined {
  const asBacking = uses.find(
    ({ role, holder }) => role === FileRole.BACKING && holder !== FileHolder.SNAPSHOT,
  );
  if (asBacking) return asBacking;
  const own = uses.filter(isPresent);
  if (own.length === 0 || change === "build") return own[0] ?? uses[0];
  // A stopped guest's own disk may go, with the snapshots in it: clients delete it before they undefine the guest.
  // virt-install deletes its kernel and seed while the guest runs, and QEMU keeps those open.
  return own.find(({ running, role }) => running && (change !== "delete" || role === FileRole.WRITABLE));
}

/** For each guest that stands in the way of a change, the use that does. */
export function objections(uses: FileUse[], target: Target, change: Destruction): FileUse[] {
  const byGuest = new Map<string, FileUse[]>();
  for (const use of uses.filter((one) => isAffected(one, target, change))) {
    const guest = `${use.hypervisor} ${use.dom.uuid}`;
    byGuest.set(guest, [...(byGuest.get(guest) ?? []), use]);
  }
  return [...byGuest.values()].flatMap((ofGuest) => objectionOf(ofGuest, change) ?? []);
}

function describeUse({ dom, role, holder, snapshot, running }: FileUse): string {
  const domain = `domain '${dom.name}'`;
  const how = role === FileRole.BACKING ? " as a backing file" : "";
  if (holder === FileHolder.SNAPSHOT) return `snapshot '${snapshot}' of ${domain} needs it${how}`;
  if (holder === FileHolder.MANAGED_SAVE) return `the managed save of ${domain} needs it${how}`;
  return `${running ? "running " : ""}${domain} needs it${how}`;
}

const MAX_NAMED = 10;

/** "domain 'a' needs it as a backing file; snapshot 's' of domain 'b' needs it" */
export function describeUses(uses: FileUse[]): string {
  const all = [...new Set(uses.map(describeUse))];
  const rest = all.length > MAX_NAMED ? [`and ${all.length - MAX_NAMED} more`] : [];
  return [...all.slice(0, MAX_NAMED), ...rest].join("; ");
}
