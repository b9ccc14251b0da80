import { LockMode, Locks } from "@virtbus/protocol";
import { withService } from "./connect.js";
import { print } from "./listing.js";
import { formatTable } from "./table.js";

const MODES: Record<number, string> = {
  [LockMode.EXCLUSIVE]: "exclusive",
  [LockMode.SHARED]: "shared",
  [LockMode.UNLOCKED]: "unlocked",
};

export async function showLocks({ root, json }: { root?: string; json?: boolean }): Promise<void> {
  const { holders } = await withService(root, "lockd", (lockd) => lockd.call(Locks.locksList, {}));
  const locks = holders
    .flatMap(({ owner, host, process, resources }) =>
      resources.map(({ name, lockspace, mode }) => ({
        ...{ resource: name, lockspace, mode: MODES[mode] ?? String(mode) },
        ...{ domain: owner.name, uuid: owner.uuid, driver: owner.driver, host, pid: process?.pid },
      })),
    )
    .sort(
      (one, other) => one.resource.localeCompare(other.resource) || one.domain.localeCompare(other.domain),
    );
  const rows = locks.map(({ resource, lockspace, mode, domain, driver, host, pid }) => [
    lockspace === undefined ? resource : `lease ${lockspace}:${resource}`,
    ...[mode, domain, driver, host, String(pid ?? "starting")],
  ]);
  print({ json }, locks, formatTable(["RESOURCE", "MODE", "DOMAIN", "DRIVER", "HOST", "PID"], rows));
}
