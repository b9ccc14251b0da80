import type { Domain } from "@virtbus/lifecycle";
import { type AmountReply, type DomainRef, JobOperation, virtError } from "@virtbus/protocol";
import type { QemuMigrations } from "./migrations.js";
import type { Steps } from "./steps.js";
import { FULL_SPEED, setSpeed } from "./transfer.js";

/** In MiB a second. */
export type Speeds = WeakMap<Domain, number>;

export function limitHandlers(
  { site: { domains } }: QemuMigrations,
  speeds: Speeds,
): Steps<`${"Get" | "Set"}${"MaxSpeed" | "MaxDowntime" | "CompressionCache"}`> {
  const { registry } = domains;

  async function setParameter(dom: DomainRef, name: string, amount: bigint): Promise<void> {
    await domains.guest(dom).monitor.execute("migrate-set-parameters", { [name]: Number(amount) });
  }

  async function getParameter(
    dom: DomainRef,
    name: "downtime-limit" | "xbzrle-cache-size",
  ): Promise<AmountReply> {
    return { amount: BigInt((await domains.guest(dom).monitor.execute("query-migrate-parameters"))[name]) };
  }

  return {
    async domainMigrateSetMaxSpeed({ dom, amount }) {
      if (amount > FULL_SPEED) throw virtError("OVERFLOW", `bandwidth must be less than ${FULL_SPEED + 1}`);
      const domain = registry.get(dom);
      const speed = Number(amount) || FULL_SPEED;
      speeds.set(domain, speed);
      if (domain.run?.job?.operation === JobOperation.MIGRATION_OUT) await setSpeed(domain.run.guest, speed);
    },
    domainMigrateGetMaxSpeed: ({ dom }) => ({ amount: BigInt(speeds.get(registry.get(dom)) ?? FULL_SPEED) }),

    domainMigrateSetMaxDowntime: ({ dom, amount }) => setParameter(dom, "downtime-limit", amount),
    domainMigrateGetMaxDowntime: ({ dom }) => getParameter(dom, "downtime-limit"),
    domainMigrateSetCompressionCache: ({ dom, amount }) => setParameter(dom, "xbzrle-cache-size", amount),
    domainMigrateGetCompressionCache: ({ dom }) => getParameter(dom, "xbzrle-cache-size"),
  };
}
