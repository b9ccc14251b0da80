import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Bus } from "@virtbus/bus";
import { Leases, type LockHolder, LockMode, Locks, messageOf, virtError } from "@virtbus/protocol";
import { withBus } from "./connect.js";
import { print } from "./listing.js";
import { formatTable } from "./table.js";

const ANSWER_MS = 2000;

const MODES: Record<number, string> = {
  [LockMode.EXCLUSIVE]: "exclusive",
  [LockMode.SHARED]: "shared",
  [LockMode.UNLOCKED]: "unlocked",
};

async function othersHolders(bus: Bus): Promise<LockHolder[]> {
  return bus.fleet.membership ? (await bus.peer("lockd").call(Leases.leasesList, {})).holders : [];
}

async function allHolders(bus: Bus): Promise<LockHolder[]> {
  const { holders } = await bus.peer("lockd").call(Locks.locksList, {});
  const others = await othersHolders(bus).catch((error: unknown) => {
    console.error(`virtbus: the locks of other hosts are missing: ${messageOf(error)}`);
    return [];
  });
  return [...holders, ...others];
}

/** `key` is a disk, a lease's key, or a guest's name or UUID. Each run that it means loses all that it holds. */
export function breakLocks(
  key: string | undefined,
  { root, host, force }: { root?: string; host?: string; force?: boolean },
): Promise<void> {
  if (key === undefined && host === undefined)
    throw virtError("INVALID_ARG", "name a disk, a guest, or a host with --host");
  const meant = ({ owner, resources, host: name, hostUuid }: LockHolder): boolean =>
    (host === undefined || [name, hostUuid].includes(host)) &&
    (key === undefined ||
      [owner.name, owner.uuid].includes(key) ||
      resources.some((one) => [key, resolve(key)].includes(one.name)));
  const act = async (bus: Bus): Promise<void> => {
    const holders = (await othersHolders(bus)).filter(meant);
    if (holders.length === 0) {
      const own = (await bus.peer("lockd").call(Locks.locksList, {})).holders.find(meant);
      const why = own
        ? `'${own.owner.name}' runs on this host, and its locks go when it stops`
        : `no other host holds a lock for '${key ?? host}'`;
      throw virtError("OPERATION_INVALID", why);
    }
    for (const { owner, host: name, hostUuid } of force ? [] : holders) {
      // Only the host itself can say that it is there at this moment.
      const answer = bus.peer("lockd", hostUuid).call(Locks.locksList, {});
      const held = await Promise.race([answer, sleep(ANSWER_MS)]).catch(() => undefined);
      if (held?.holders.some((one) => one.owner.token === owner.token))
        throw virtError(
          "OPERATION_INVALID",
          `host '${name}' answers, and '${owner.name}' runs there. Stop it, or add --force`,
        );
    }
    for (const { owner, host: name, resources } of holders) {
      await bus.peer("lockd").call(Leases.leasesBreak, { owner });
      console.log(
        `Broke the leases of '${owner.name}' on host '${name}': ${resources.map((one) => one.name).join(", ")}`,
      );
    }
  };
  return withBus(root, act, true);
}

export async function showLocks({ root, json }: { root?: string; json?: boolean }): Promise<void> {
  const holders = await withBus(root, allHolders, true);
  const locks = holders
    .flatMap(({ owner, host, hostUuid, process, resources }) =>
      resources.map(({ name, lockspace, mode }) => ({
        ...{ resource: name, lockspace, mode: MODES[mode] ?? String(mode) },
        ...{ domain: owner.name, uuid: owner.uuid, driver: owner.driver, host, pid: process?.pid, hostUuid },
      })),
    )
    .sort(
      (one, other) => one.resource.localeCompare(other.resource) || one.domain.localeCompare(other.domain),
    );
  const rows = locks.map(({ resource, lockspace, mode, domain, driver, host, pid, hostUuid }) => [
    lockspace === undefined ? resource : `lease ${lockspace}:${resource}`,
    ...[mode, domain, driver, host, String(pid ?? (hostUuid ? "-" : "starting"))],
  ]);
  print({ json }, locks, formatTable(["RESOURCE", "MODE", "DOMAIN", "DRIVER", "HOST", "PID"], rows));
}
