/** The polling and the pool of workers of an I/O thread. */
import type { Logger } from "@virtbus/bus";
import type { DomainDefinition } from "@virtbus/conf";
import { Rollback } from "@virtbus/host";
import type { DomainChange } from "@virtbus/lifecycle";
import { lookUpParam, param, type TypedParam, virtError } from "@virtbus/protocol";
import { ioThreadIds } from "../command-line/devices/placement.js";
import type { QemuGuest } from "../guest/guest.js";

type Pool = { poolMin?: number; poolMax?: number };

/** The type in which each comes. QEMU's names have dashes. */
const FIELDS = new Map<string, "ullong" | "uint" | "int">([
  ["poll_max_ns", "ullong"],
  ["poll_grow", "uint"],
  ["poll_shrink", "uint"],
  ["thread_pool_min", "int"],
  ["thread_pool_max", "int"],
]);

/** A size of -1 asks for QEMU's own. */
const UNSET = -1;
const QEMU_POOL = { poolMin: 0, poolMax: 64 };

function valuesOf(params: TypedParam[]): Record<string, number> {
  const names = Object.fromEntries([...FIELDS.keys()].map((field) => [field, field.replaceAll("_", "-")]));
  return Object.fromEntries(
    params.map((given) => {
      const [name, value] = lookUpParam(names, given, FIELDS.get(given.field) ?? "int");
      if (value > 2 ** 31 - 1) throw virtError("INVALID_ARG", `${given.field} (${value}) is too large`);
      return [name, Number(value)];
    }),
  );
}

function resized(pool: Pool, min: number | undefined, max: number | undefined): Pool {
  if (min !== undefined && min < UNSET)
    throw virtError("CONFIG_UNSUPPORTED", `thread_pool_min (${min}) must be -1 or more`);
  if (max !== undefined && max !== UNSET && max < 1)
    throw virtError("CONFIG_UNSUPPORTED", `thread_pool_max (${max}) must be a positive number or -1`);
  const [poolMin, poolMax] = [min ?? pool.poolMin, max ?? pool.poolMax].map((size) =>
    size === UNSET ? undefined : size,
  );
  const [least, most] = [poolMin ?? QEMU_POOL.poolMin, poolMax ?? QEMU_POOL.poolMax];
  if (least > most)
    throw virtError(
      "OPERATION_INVALID",
      `thread_pool_min (${least}) can't be greater than thread_pool_max (${most})`,
    );
  return { poolMin, poolMax };
}

export function requireIoThread(definition: DomainDefinition, id: number): void {
  if (!ioThreadIds(definition).includes(id))
    throw virtError("INVALID_ARG", `cannot find IOThread '${id}' in iothreadids`);
}

function poolOf(definition: DomainDefinition, id: number): Pool {
  requireIoThread(definition, id);
  return definition.ioThreadIds?.threads.find((thread) => thread.id === id) ?? {};
}

function setPool(definition: DomainDefinition, id: number, pool: Pool): void {
  const threads = ioThreadIds(definition).map((one) => ({
    ...{ id: one, ...poolOf(definition, one) },
    ...(one === id && pool),
  }));
  definition.ioThreadIds = { ...definition.ioThreadIds, threads };
}

export function ioThreadChange(id: number, params: TypedParam[], log: Logger): DomainChange<QemuGuest> {
  const { "thread-pool-min": min, "thread-pool-max": max, ...polling } = valuesOf(params);
  const resizes = min !== undefined || max !== undefined;
  return {
    config(definition) {
      const pool = resized(poolOf(definition, id), min, max);
      if (Object.keys(polling).length > 0)
        throw virtError("OPERATION_UNSUPPORTED", "configuring persistent polling values is not supported");
      setPool(definition, id, pool);
    },
    async live({ guest: { definition, monitor } }) {
      const before = poolOf(definition, id);
      const pool = resized(before, min, max);
      const sizes: [string, number][] = [
        ["thread-pool-min", pool.poolMin ?? QEMU_POOL.poolMin],
        ["thread-pool-max", pool.poolMax ?? QEMU_POOL.poolMax],
      ];
      // QEMU checks after each that the least is not above the most.
      if ((pool.poolMin ?? 0) > (before.poolMax ?? QEMU_POOL.poolMax)) sizes.reverse();
      const path = `/objects/iothread${id}`;
      await using undo = new Rollback(log);
      for (const [property, value] of [...Object.entries(polling), ...(resizes ? sizes : [])]) {
        const old = await monitor.execute("qom-get", { path, property });
        await monitor.execute("qom-set", { path, property, value });
        undo.add(() => monitor.execute("qom-set", { path, property, value: old }));
      }
      undo.keep();
      if (resizes) setPool(definition, id, pool);
    },
  };
}

export async function ioThreadStats({ definition, monitor }: QemuGuest): Promise<TypedParam[]> {
  const all = ioThreadIds(definition).length > 0 ? await monitor.glance("query-iothreads") : undefined;
  if (!all) return [];
  return [
    param.uint("iothread.count", all.length),
    ...all.flatMap((thread) => {
      const prefix = thread.id.replace(/^iothread/, "$&.");
      return [
        param.ullong(`${prefix}.poll-max-ns`, thread["poll-max-ns"]),
        param.uint(`${prefix}.poll-grow`, thread["poll-grow"]),
        param.uint(`${prefix}.poll-shrink`, thread["poll-shrink"]),
      ];
    }),
  ];
}
