import { basename, dirname, join } from "node:path";
import { PATIENT, type ServiceContext } from "@virtbus/bus";
import { ifMissing, userFiles } from "@virtbus/host";
import { fileIdentity, hasStoredDomains } from "@virtbus/lifecycle";
import { DomainFiles, type FileUse, isVirtError, messageOf, virtError } from "@virtbus/protocol";
import { failedAt } from "./failures.js";
import { type Destruction, describeUses, objections, readsFrom, type Target } from "./guest-needs.js";

const HYPERVISORS = ["qemu", "lxc"];

/** Each completes "cannot ... PATH". */
const VERBS: Record<Destruction, string> = {
  delete: "delete",
  wipe: "wipe",
  upload: "upload to",
  shrink: "shrink",
  fill: "fill",
  build: "format",
};

async function inspect(path: string): Promise<Target> {
  const stats = await userFiles.stat(path, { bigint: true });
  const entry = join(await userFiles.realpath(dirname(path)), basename(path));
  const realPath = await userFiles.realpath(path);
  const target = { entry, realPath, identity: fileIdentity(stats) };
  // A logical volume's name is a link, but the device goes with it.
  if (stats.isBlockDevice()) return target;
  if (entry !== realPath) return { ...target, otherName: "link target" };
  return stats.isFile() && stats.nlink > 1n ? { ...target, otherName: "hard link" } : target;
}

function targetAt(path: string): Promise<Target> {
  return inspect(path).catch(failedAt(`cannot stat '${path}'`, path, 0));
}

/** Asks the hypervisors which files their guests need. Unlike lockd, they also know of stopped guests. */
export class GuestFiles {
  constructor(private readonly context: ServiceContext) {}

  /** Refuses a change that would destroy what a guest needs. */
  async requireUnneeded(path: string, change: Destruction): Promise<void> {
    const target = await targetAt(path);
    await this.requireNone(path, change, (uses) => objections(uses, target, change));
  }

  /** Refuses a change if `pick` finds any use that stands in its way. */
  async requireNone(path: string, change: Destruction, pick: (uses: FileUse[]) => FileUse[]): Promise<void> {
    const refusal = `cannot ${VERBS[change]} '${path}'`;
    const uses = await this.#uses(PATIENT.patienceMs).catch((error: unknown) => {
      const why = `it is not known whether a guest needs it: ${messageOf(error)}`;
      throw virtError("OPERATION_FAILED", `${refusal}, since ${why}`);
    });
    const found = pick(uses);
    if (found.length > 0) throw virtError("OPERATION_INVALID", `${refusal}: ${describeUses(found)}`);
  }

  /** For each path, how guests use it. One that has gone meanwhile has no uses. */
  async usesOf(paths: string[]): Promise<FileUse[][]> {
    const uses = await this.#uses(0);
    const found: FileUse[][] = [];
    for (const path of paths) {
      const target = await inspect(path).catch(ifMissing);
      found.push(target ? uses.filter((use) => readsFrom(use, target)) : []);
    }
    return found;
  }

  /** A hypervisor without domains is not asked, so its driver need not run. */
  async #uses(patienceMs: number | undefined): Promise<FileUse[]> {
    const { bus, layout } = this.context;
    const lists = HYPERVISORS.filter((name) => hasStoredDomains(layout, name)).map((name) => {
      const ask = (): Promise<{ uses: FileUse[] }> =>
        bus.peer(`${name}-driver`).call(DomainFiles.domainListFileUses, {}, { patienceMs });
      // A driver that was killed during the call may be back by now.
      return ask().catch((error: unknown) =>
        patienceMs && isVirtError(error, "OPERATION_TIMEOUT") ? ask() : Promise.reject(error),
      );
    });
    return (await Promise.all(lists)).flatMap(({ uses }) => uses);
  }
}
